#pragma once

#include <chrono>
#include <cstdint>

namespace ramreel {

// Media time in a bitstream's own clock rate. Wrapping counters are widened here and nowhere else.
using Ticks = int64_t;

using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;
using Nanos = std::chrono::nanoseconds;

// The shortest way from `from` to `to` on a counter that wraps at 2^Bits.
template <int Bits>
constexpr int64_t distance(uint64_t from, uint64_t to) {
  return static_cast<int64_t>((to - from) << (64 - Bits)) >> (64 - Bits);
}

// A 33-bit MPEG clock value, moved by `by`.
constexpr uint64_t advance_clock(uint64_t clock, Ticks by) {
  return (clock + static_cast<uint64_t>(by)) & ((uint64_t{1} << 33) - 1);
}

constexpr Nanos to_nanos(Ticks ticks, uint32_t rate) {
  return Nanos{ticks / rate * 1'000'000'000 + ticks % rate * 1'000'000'000 / rate};
}

// Rounds to the nearest tick, so that it undoes to_nanos.
constexpr Ticks to_ticks(Nanos time, uint32_t rate) {
  const int64_t fraction = time.count() % 1'000'000'000 * rate;
  return time.count() / 1'000'000'000 * rate + (fraction + (fraction < 0 ? -500'000'000 : 500'000'000)) / 1'000'000'000;
}

}  // namespace ramreel
