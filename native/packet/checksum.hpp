#pragma once

#include <cstdint>

#include "packet/bytes.hpp"

namespace ramreel {

// Reduces a sum of big-endian 16-bit words to their ones'-complement sum (RFC 1071).
constexpr uint16_t fold(uint64_t sum) {
  while (sum > 0xFFFF) sum = (sum & 0xFFFF) + (sum >> 16);
  return static_cast<uint16_t>(sum);
}

// The ones'-complement sum of bytes that start at an even offset of their packet.
uint16_t ones_sum(Bytes bytes);

}  // namespace ramreel
