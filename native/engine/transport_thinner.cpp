#include "engine/transport_thinner.hpp"

#include <algorithm>

#include "media/pes.hpp"

namespace ramreel {
namespace {

bool is_whole_packets(Bytes media) {
  return !media.empty() && media.size() % kTsPacketBytes == 0 && media[0] == kTsSync;
}

// Leaves an adaptation field with the PCR, and with the flag that says whether it has jumped.
void cut_to_clock(std::span<uint8_t> packet) {
  packet[1] &= 0x1F;
  packet[3] = 0x20 | (packet[3] & 0x0F);
  packet[4] = kTsPacketBytes - 5;
  packet[5] &= 0x90;
  std::ranges::fill(packet.subspan(kPcrOffset + kPcrBytes), 0xFF);
}

}  // namespace

void TransportThinner::restart(bool at_access) {
  Thinner::restart(at_access);
  take();
  missing_ = 0;
}

const Record* TransportThinner::next(Walker& walker) {
  for (; const Record* record = walker.peek(); walker.pass_record()) {
    const Bytes media = record->media().subspan(walker.skip());
    aligned_ = aligned_ && is_whole_packets(media);
    if (!aligned_) return record;
    for (; read_ < media.size(); read_ += kTsPacketBytes) {
      if (!stage(walker, *record, media.subspan(read_, kTsPacketBytes))) return nullptr;
    }
    if (staged_ > 0) return record;
    take();
  }
  return nullptr;
}

Thinner::Edit TransportThinner::take() {
  const Bytes staged(stage_.data(), std::exchange(staged_, 0));
  read_ = 0;
  return std::exchange(changed_, false) ? Edit{staged} : Edit{};
}

// False if the packet has to wait.
bool TransportThinner::stage(const Walker& walker, const Record& record, Bytes bytes) {
  const TsPacket packet = parse_ts_packet(bytes);
  const bool table = packet.pid == kPatPid || packet.pid == tables_.pmt_pid();
  if (table && !packet.payload.empty() && tables_.feed(packet.pid, packet.payload, packet.unit_start)) {
    program_ = tables_.program().value_or(Program{});
    times_.emplace(program_.codec);
  }
  const bool video = packet.pid == program_.video_pid && packet.pid != kNullPid;
  if (video && packet.unit_start && !enter(walker, record, std::nullopt)) return false;

  const bool dropped = video && packet.counted && current().value_or(Frame{}).dropped;
  missing_ += dropped;
  changed_ = changed_ || dropped || (video && missing_ % 16 != 0);
  if (dropped && !packet.pcr) return true;
  const auto copy = std::span(stage_).subspan(staged_, kTsPacketBytes);
  std::ranges::copy(bytes, copy.begin());
  staged_ += kTsPacketBytes;
  if (dropped) cut_to_clock(copy);
  if (video) copy[3] = (copy[3] & 0xF0) | ((packet.counter - missing_) & 0x0F);
  return true;
}

bool TransportThinner::gather(Walker& scout, Window& window) {
  for (size_t at = read_; const Record* record = scout.peek(); scout.pass_record(), at = 0) {
    const Bytes media = record->media().subspan(scout.skip());
    if (!is_whole_packets(media)) return false;
    const auto size = static_cast<uint32_t>(kTsPacketBytes * (media.size() + record->headers_size) / media.size());
    for (; at < media.size(); at += kTsPacketBytes) {
      TsPacket packet = parse_ts_packet(media.subspan(at, kTsPacketBytes));
      const bool video = packet.pid == program_.video_pid;
      understood_ = understood_ && !(video && packet.scrambled);
      if (video && packet.unit_start && !begin_frame(packet.payload, scout.base() + record->send, window))
        return understood_;
      if (video && understood_ && !scan(packet.payload, window)) return understood_;
      (video && !packet.pcr ? window.last().bytes : window.last().kept_bytes) += size;
    }
  }
  return understood_;
}

// Takes the PES header off the payload.
bool TransportThinner::begin_frame(Bytes& payload, Ticks send, Window& window) {
  const auto header = parse_pes_header(payload);
  const bool lone_field = times_ && times_->field() && scan_.pictures % 2 == 1;
  const bool whole_frame = window.empty() || (scan_.pictures > 0 && !lone_field);
  understood_ = understood_ && header && whole_frame;
  scan_ = {};
  if (header) payload = payload.subspan(header->size);
  pts_ += header && header->stamps ? distance<33>(pts_, header->stamps->pts) : 0;
  return window.begin(pts_, send);
}

// False if the frame belongs to the next window.
bool TransportThinner::scan(Bytes payload, Window& window) {
  while (const auto head = scan_.scanner.next(payload, program_.codec)) {
    const Unit unit = classify_unit(program_.codec, head->bytes);
    const AccessUnits::Step step = scan_.units.see(unit);
    if (!std::exchange(scan_.begun, true) && (head->offset > 0 || !step.begins)) understood_ = false;
    if (times_ && unit.role == UnitRole::picture) {
      times_->see_picture(head->bytes, step.key, std::nullopt);
    } else if (times_) {
      times_->see_header(unit.role, head->bytes);
    }
    const auto grade = grader_.see(unit, step.key);
    if (!grade || grade->kind == FrameKind::enhancement) continue;
    if (step.key && window.last().grade.picture() && window.last().grade.kind != FrameKind::key) understood_ = false;
    if (!window.grade(*grade)) return false;
    ++scan_.pictures;
  }
  return true;
}

}  // namespace ramreel
