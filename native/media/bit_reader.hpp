#pragma once

#include "packet/bytes.hpp"

namespace ramreel {

// Reads the bits after a NAL header, less the escape bytes. Past the end it gives zeros, and is no longer ok().
class BitReader {
 public:
  explicit BitReader(Bytes unit) : unit_(unit) {}

  bool flag() {
    const size_t at = bit_ / 8;
    if (bit_ % 8 == 0 && at >= 3 && at < unit_.size() && unit_[at] == 3 && load16(&unit_[at - 2]) == 0) bit_ += 8;
    const size_t bit = bit_++;
    return ok() && (unit_[bit / 8] >> (7 - bit % 8) & 1);
  }

  uint32_t bits(uint32_t count) {
    uint32_t value = 0;
    while (count-- > 0) value = value << 1 | static_cast<uint32_t>(flag());
    return value;
  }

  uint32_t golomb() {
    uint32_t zeros = 0;
    while (zeros < 31 && !flag()) ++zeros;
    return (1U << zeros) - 1 + bits(zeros);
  }

  void skip_golombs(uint32_t count) {
    while (count-- > 0 && ok()) golomb();
  }

  size_t bytes_begun() const { return (bit_ + 7) / 8; }
  bool ok() const { return bit_ <= unit_.size() * 8; }

 private:
  Bytes unit_;
  size_t bit_ = 8;
};

}  // namespace ramreel
