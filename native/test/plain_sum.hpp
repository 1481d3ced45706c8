#pragma once

#include <random>
#include <vector>

#include "packet/bytes.hpp"

namespace ramreel {

// The Internet checksum's sum, a byte at a time. It shares no code with packet/checksum.
inline uint16_t plain_sum(Bytes bytes) {
  uint32_t sum = 0;
  for (size_t at = 0; at < bytes.size(); ++at) {
    sum += at % 2 == 0 ? bytes[at] * 256 : bytes[at];
    if (sum > 0xFFFF) sum -= 0xFFFF;
  }
  return static_cast<uint16_t>(sum);
}

inline std::vector<uint8_t> random_bytes(std::mt19937& random, size_t count) {
  std::vector<uint8_t> bytes(count);
  for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random());
  return bytes;
}

}  // namespace ramreel
