#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "media/coded_unit.hpp"
#include "os/archive.hpp"

namespace ramreel {

struct UnitHead {
  Bytes bytes;         // Never empty.
  int64_t offset = 0;  // Of the unit's start code, among all the bytes given to the scanner.
};

// Finds start codes in bytes that are cut anywhere, and collects the head of each unit.
class UnitScanner {
 public:
  // Consumes `rest` up to the end of the next head. The result is good until the next call.
  std::optional<UnitHead> next(Bytes& rest, Codec codec) {
    while (!rest.empty()) {
      if (!collecting_) {
        find_start_code(rest);
        continue;
      }
      const uint8_t byte = rest[0];
      if (byte == 1 && zeros_ >= 2) {
        size_ -= std::min(size_, zeros_);
        if (const auto head = flush()) return head;
        continue;
      }
      pass(rest, 1);
      if (size_ == 0) begin_head(byte, codec);
      head_[size_++] = byte;
      if (size_ == wanted_) return flush();
    }
    return std::nullopt;
  }

  // A unit begins here with no start code, as in RTP.
  void open() {
    collecting_ = true;
    third_zero_ = false;
    size_ = zeros_ = 0;
    unit_offset_ = offset_;
  }

  // The unit ends here, so its head is as long as it will get.
  std::optional<UnitHead> flush() {
    const bool found = collecting_ && size_ > 0;
    collecting_ = false;
    if (!found) return std::nullopt;
    return UnitHead{{head_.data(), size_}, unit_offset_};
  }

  // Bytes go by unread.
  void skip(size_t count) {
    collecting_ = false;
    zeros_ = 0;
    offset_ += static_cast<int64_t>(count);
  }

  int64_t offset() const { return offset_; }

  // No unit yet to be reported begins before this offset.
  int64_t earliest_unit() const { return collecting_ ? unit_offset_ - 1 : offset_ - static_cast<int64_t>(zeros_); }

  void carry(Archive& archive) {
    archive(head_, size_, wanted_, zeros_, offset_, unit_offset_, collecting_, third_zero_);
  }

 private:
  static constexpr size_t kMaxZeros = 3;

  void find_start_code(Bytes& rest) {
    const auto* one = static_cast<const uint8_t*>(std::memchr(rest.data(), 1, rest.size()));
    if (one == nullptr) return pass(rest, rest.size());
    pass(rest, static_cast<size_t>(one - rest.data()));
    const size_t zeros = zeros_;
    pass(rest, 1);
    if (zeros < 2) return;
    open();
    unit_offset_ -= 3;
    third_zero_ = zeros == kMaxZeros;
  }

  void begin_head(uint8_t first, Codec codec) {
    wanted_ = head_bytes(codec, first);
    // A third zero is part of a NAL unit's start code, but in MPEG video it ends the unit before.
    const bool nal = first < 0x80 && codec != Codec::mpeg2_video && codec != Codec::mpeg4_visual;
    if (nal && third_zero_) --unit_offset_;
  }

  void pass(Bytes& rest, size_t count) {
    size_t zeros = 0;
    while (zeros < std::min(count, kMaxZeros) && rest[count - 1 - zeros] == 0) ++zeros;
    zeros_ = zeros == count ? std::min(zeros_ + zeros, kMaxZeros) : zeros;
    offset_ += static_cast<int64_t>(count);
    rest = rest.subspan(count);
  }

  std::array<uint8_t, kMaxHeadBytes> head_{};
  size_t size_ = 0;
  size_t wanted_ = 0;
  size_t zeros_ = 0;  // How many the consumed bytes end with.
  int64_t offset_ = 0;
  int64_t unit_offset_ = 0;
  bool collecting_ = false;
  bool third_zero_ = false;
};

}  // namespace ramreel
