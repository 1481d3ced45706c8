#pragma once

#include <algorithm>

#include "media/demux_listener.hpp"
#include "media/timeline.hpp"

namespace ramreel {

constexpr Ticks kSystemClockRate = 90'000;

// A stretch of a stream in which its own clock does not jump.
struct Epoch {
  uint32_t number = 0;
  uint64_t clock_at_zero = 0;  // What that clock would have read at send time 0.
};

// Lays a stream's PCRs or SCRs on one unbroken timeline that starts at the first of them.
class SystemClock {
 public:
  // Returns whether the clock jumped.
  bool see(const ClockReference& reference) {
    const Ticks step = distance<33>(value_, reference.value);
    const bool jumped = started_ && (reference.flagged || step < 0 || step > max_step_);
    max_step_ = kMaxPlainStep;
    if (jumped) {
      time_ = time_at(reference.position);
      ++epoch_number_;
    } else if (started_) {
      time_ += step;
      interval_ = step;
      interval_bytes_ = reference.position - position_;
    }
    started_ = true;
    value_ = reference.value;
    position_ = reference.position;
    return jumped;
  }

  // A pack of a still scene can hold many seconds of pictures, and the next SCR is that much later.
  void see_picture() { max_step_ = std::min(max_step_ + kMaxPictureTicks, kMaxStep); }

  // For a byte at or after the last reference: the last interval's rate, for no longer than that interval.
  Ticks time_at(int64_t position) const {
    return time_ + std::min(position - position_, interval_bytes_) * interval_ / interval_bytes_;
  }

  Ticks time_of(uint64_t stamp) const { return time_ + distance<33>(value_, stamp); }
  Epoch epoch() const { return {epoch_number_, advance_clock(value_, -time_)}; }
  uint64_t last_value() const { return value_; }
  bool started() const { return started_; }

 private:
  static constexpr Ticks kMaxPlainStep = 2 * kSystemClockRate;
  static constexpr Ticks kMaxPictureTicks = kSystemClockRate / 4;
  static constexpr Ticks kMaxStep = 60 * kSystemClockRate;

  bool started_ = false;
  uint64_t value_ = 0;
  int64_t position_ = 0;
  Ticks time_ = 0;
  Ticks max_step_ = kMaxPlainStep;
  Ticks interval_ = 0;
  int64_t interval_bytes_ = 1;
  uint32_t epoch_number_ = 0;
};

}  // namespace ramreel
