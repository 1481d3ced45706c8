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

// One way to make that sum. The best that the processor supports is chosen at run time.
struct Adder {
  const char* name;
  uint64_t (*add)(Bytes bytes);
  bool supported;
};

std::span<const Adder> adders();
const Adder& best_adder();
uint16_t ones_sum(Bytes bytes, const Adder& adder);

}  // namespace ramreel
