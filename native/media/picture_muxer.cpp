#include "media/picture_muxer.hpp"

#include <algorithm>
#include <cstring>

#include "media/transport_stream.hpp"

namespace ramreel {
namespace {

constexpr size_t kTsPayloadBytes = kTsPacketBytes - 4;
constexpr size_t kPcrAdaptationBytes = 8;
constexpr size_t kStampedPesHeaderBytes = 14;
constexpr size_t kPackPictureBytes = 2048 - 14 - kStampedPesHeaderBytes;
constexpr uint64_t kMuxRate = 0x3F'FFFF;  // The highest there is, at which a pack takes under one tick.

}  // namespace

// Moves the picture to the end of the buffer, then writes from the front without overtaking what is still unread.
class PictureMuxer::Writer {
 public:
  Writer(std::span<uint8_t> buffer, size_t size) : buffer_(buffer), unread_(buffer.size() - size) {
    std::memmove(buffer.data() + unread_, buffer.data(), size);
  }

  void put(uint64_t value, size_t bytes) {
    full_ = full_ || size_ + bytes > unread_;
    while (!full_ && bytes-- > 0) buffer_[size_++] = static_cast<uint8_t>(value >> 8 * bytes);
  }

  void stuff(size_t count) {
    while (count-- > 0) put(0xFF, 1);
  }

  void put_picture(size_t count) {
    std::memmove(buffer_.data() + size_, buffer_.data() + unread_, count);
    size_ += count;
    unread_ += count;
  }

  // `payload_bytes` is 0 for a packet of no stated length. A picture with none before or after it needs no DTS.
  void put_pes_header(const PictureLabel& label, size_t payload_bytes, bool stamped) {
    const bool mpeg1 = label.container == Container::program_mpeg1;
    const size_t stamp_bytes = stamped ? 5 : 0;
    const size_t header_bytes = mpeg1 ? std::max<size_t>(stamp_bytes, 1) : 3 + stamp_bytes;
    put(0x100 | label.stream_id, 4);
    put(payload_bytes == 0 ? 0 : header_bytes + payload_bytes, 2);
    if (!mpeg1) put(stamped ? 0x84'80'05 : 0x80'00'00, 3);
    if (stamped) put(uint64_t{2} << 36 | marked_stamp(label.pts), 5);
    if (mpeg1 && !stamped) put(0x0F, 1);
  }

  size_t picture_left() const { return buffer_.size() - unread_; }
  Bytes result() const { return buffer_.first(full_ ? 0 : size_); }

 private:
  std::span<uint8_t> buffer_;
  size_t size_ = 0;
  size_t unread_;
  bool full_ = false;
};

Bytes PictureMuxer::wrap(std::span<uint8_t> buffer, size_t size, const PictureLabel& label) {
  Writer out(buffer, size);
  const Counters before = counters_;
  if (label.container == Container::transport) {
    write_transport(out, label);
  } else {
    write_program(out, label);
  }
  if (out.result().empty()) counters_ = before;
  return out.result();
}

void PictureMuxer::write_transport(Writer& out, const PictureLabel& label) {
  const Program program = tables_.program().value_or(Program{});
  const bool described = program.video_pid == label.pid;
  if (described) {
    write_section(out, kPatPid, counters_.pat, tables_.pat());
    write_section(out, tables_.pmt_pid(), counters_.pmt, tables_.pmt());
  }
  const bool clock_apart = described && program.clock_pid != label.pid && program.clock_pid != kNullPid;
  if (clock_apart) write_ts_header(out, program.clock_pid, 0, false, 0, &label);

  size_t count = std::min(out.picture_left(), kTsPayloadBytes - kPcrAdaptationBytes - kStampedPesHeaderBytes);
  write_ts_header(out, label.pid, counters_.video++, true, kStampedPesHeaderBytes + count,
                  clock_apart ? nullptr : &label);
  out.put_pes_header(label, 0, true);
  out.put_picture(count);
  while (out.picture_left() > 0) {
    count = std::min(out.picture_left(), kTsPayloadBytes);
    write_ts_header(out, label.pid, counters_.video++, false, count, nullptr);
    out.put_picture(count);
  }
}

void PictureMuxer::write_section(Writer& out, uint16_t pid, uint8_t& counter, Bytes section) {
  for (bool first = true; !section.empty(); first = false) {
    write_ts_header(out, pid, counter++, first, kTsPayloadBytes, nullptr);
    if (first) out.put(0, 1);  // The pointer field.
    const size_t room = kTsPayloadBytes - (first ? 1 : 0);
    const size_t count = std::min(room, section.size());
    for (const uint8_t byte : section.first(count)) out.put(byte, 1);
    out.stuff(room - count);
    section = section.subspan(count);
  }
}

// The adaptation field takes up whatever room the payload leaves, and holds the PCR of `clocked`.
void PictureMuxer::write_ts_header(Writer& out, uint16_t pid, uint8_t counter, bool unit_start, size_t payload_bytes,
                                   const PictureLabel* clocked) {
  const size_t adaptation_bytes = kTsPayloadBytes - payload_bytes;
  out.put(kTsSync, 1);
  out.put((unit_start ? 0x4000 : 0) | pid, 2);
  out.put((adaptation_bytes > 0 ? 0x20 : 0) | (payload_bytes > 0 ? 0x10 : 0) | (counter & 0x0F), 1);
  if (adaptation_bytes > 0) out.put(adaptation_bytes - 1, 1);
  if (clocked != nullptr) {
    out.put((clocked->discontinuity ? 0x80 : 0) | (unit_start ? 0x40 : 0) | 0x10, 1);
    out.put(clocked->clock << 15 | 0x7E00, 6);
    out.stuff(adaptation_bytes - kPcrAdaptationBytes);
  } else if (adaptation_bytes > 1) {
    out.put(0, 1);
    out.stuff(adaptation_bytes - 2);
  }
}

void PictureMuxer::write_program(Writer& out, const PictureLabel& label) {
  for (Ticks pack = 0; out.picture_left() > 0; ++pack) {
    const uint64_t scr = marked_stamp(advance_clock(label.clock, pack));
    out.put(0x1BA, 4);
    if (label.container == Container::program_mpeg1) {
      out.put(uint64_t{2} << 36 | scr, 5);
      out.put(0x80'0001 | kMuxRate << 1, 3);
    } else {
      out.put(uint64_t{1} << 46 | scr << 10 | 1, 6);
      out.put(kMuxRate << 10 | 0x3F8, 4);
    }
    const size_t count = std::min(out.picture_left(), kPackPictureBytes);
    out.put_pes_header(label, count, pack == 0);
    out.put_picture(count);
  }
}

}  // namespace ramreel
