#include "media/program_tables.hpp"

#include <algorithm>

namespace ramreel {
namespace {

constexpr size_t kSectionHeaderBytes = 8;
constexpr size_t kCrcBytes = 4;

uint16_t load_pid(const uint8_t* at) { return load16(at) & 0x1FFF; }
size_t load_length(const uint8_t* at) { return load16(at) & 0x0FFF; }

std::optional<Codec> video_codec(uint8_t stream_type) {
  switch (stream_type) {
    case 0x01:
    case 0x02: return Codec::mpeg2_video;
    case 0x10: return Codec::mpeg4_visual;
    case 0x1B: return Codec::h264;
    case 0x24: return Codec::h265;
    case 0x21:  // JPEG 2000, H.266, AVS, Dirac and VC-1.
    case 0x33:
    case 0x42:
    case 0xD1:
    case 0xEA: return Codec::unknown;
    default: return std::nullopt;
  }
}

}  // namespace

// Bit by bit, since it runs only when a table changes.
uint32_t section_crc(Bytes section) {
  uint32_t crc = 0xFFFF'FFFF;
  for (const uint8_t byte : section) {
    crc ^= uint32_t{byte} << 24;
    for (int bit = 0; bit < 8; ++bit) crc = crc << 1 ^ (crc >> 31 ? 0x04C1'1DB7 : 0);
  }
  return crc;
}

bool SectionBuffer::feed(Bytes payload, bool unit_start, uint8_t table_id) {
  if (!unit_start) return gather(payload, table_id);
  if (payload.empty() || payload[0] >= payload.size()) return false;
  const bool changed = gather(payload.subspan(1, payload[0]), table_id);
  gathering_ = true;
  partial_size_ = 0;
  return gather(payload.subspan(1 + payload[0]), table_id) || changed;
}

bool SectionBuffer::gather(Bytes bytes, uint8_t table_id) {
  if (!gathering_) return false;
  const size_t count = std::min(bytes.size(), partial_.size() - partial_size_);
  std::copy_n(bytes.begin(), count, partial_.begin() + partial_size_);
  partial_size_ += count;
  const size_t size = 3 + load_length(&partial_[1]);
  if (partial_size_ < size) return false;

  gathering_ = false;
  const Bytes whole{partial_.data(), size};
  const bool current =
      size >= kSectionHeaderBytes + kCrcBytes && whole[0] == table_id && (whole[5] & 1) && whole[6] == 0;
  if (!current || std::equal(whole.begin(), whole.end(), kept_.begin()) || section_crc(whole) != 0) return false;
  kept_ = partial_;
  kept_size_ = size;
  return true;
}

bool ProgramTables::feed(uint16_t pid, Bytes payload, bool unit_start) {
  if (pid == kPatPid && pat_.feed(payload, unit_start, 0)) read_pat();
  return pid == pmt_pid_ && pmt_.feed(payload, unit_start, 2) && read_pmt();
}

void ProgramTables::read_pat() {
  const Bytes table = pat();
  for (size_t at = kSectionHeaderBytes; at + 4 + kCrcBytes <= table.size(); at += 4) {
    if (load16(&table[at]) == 0) continue;  // The network information table.
    program_number_ = load16(&table[at]);
    pmt_pid_ = load_pid(&table[at + 2]);
    return;
  }
}

bool ProgramTables::read_pmt() {
  const Bytes table = pmt();
  if (load16(&table[3]) != program_number_) return false;
  Program program{.clock_pid = load_pid(&table[8])};
  for (size_t at = 12 + load_length(&table[10]); at + 5 + kCrcBytes <= table.size();
       at += 5 + load_length(&table[at + 3])) {
    if (const auto codec = video_codec(table[at])) {
      program.video_pid = load_pid(&table[at + 1]);
      program.codec = *codec;
      break;
    }
  }
  program_ = program;
  return true;
}

}  // namespace ramreel
