#pragma once

#include "media/arrivals.hpp"
#include "media/demux_listener.hpp"
#include "os/archive.hpp"

namespace ramreel {

constexpr Ticks kSystemClockRate = 90'000;

// A stretch of a stream in which its own clock does not jump.
struct Epoch {
  uint32_t number = 0;
  uint64_t clock_at_zero = 0;  // What that clock would have read at send time 0.

  void carry(Archive& archive) { archive(number, clock_at_zero); }
};

// Lays a stream's PCRs or SCRs on one unbroken timeline. Where PCRs are far apart or missing, decoding times stand in
// for them: those are part of the content, so that every play of it gets the same times.
class SystemClock {
 public:
  // Call once per payload, before its contents are seen.
  void arrive(std::optional<Nanos> arrival);
  void resume() { arrivals_.resume(); }

  // Each of these returns whether the clock leapt.
  bool see(const ClockReference& reference);
  bool see(const DecodingTime& stamp);

  // A pack of a still scene can hold many seconds of pictures, and the next SCR is that much later.
  void see_picture() { max_step_ = std::min(max_step_ + kMaxPictureTicks, kMaxStep); }

  // By some other clock, this long has passed since the stream last told the time.
  void coast(Ticks elapsed);

  // For a byte at or after the last reference: the last interval's rate, for no longer than that interval.
  Ticks time_at(int64_t position) const {
    const int64_t bytes = std::clamp<int64_t>(position - position_, 0, interval_bytes_);
    return time_ + std::max(bytes * interval_ / interval_bytes_, coasted_);
  }

  Ticks time_of(uint64_t stamp) const { return time_ + distance<33>(value_, stamp); }
  Epoch epoch() const { return {epoch_number_, advance_clock(value_, -time_)}; }
  uint64_t last_value() const { return value_; }
  Ticks arrival_time() const { return arrivals_.now(); }
  bool started() const { return started_; }
  // Whether the time was last set by the field at this position.
  bool took(int64_t position) const { return started_ && position_ == position; }
  bool has_reference() const { return reference_time_.has_value(); }
  // References come so often that nothing else is needed to tell the time.
  bool dense() const { return spacing_ > 0 && spacing_ <= kMaxDenseSpacing && !estimating_; }

  void carry(Archive& archive) {
    archive(arrivals_, started_, estimating_, value_, position_, time_, arrived_, coasted_, max_step_, interval_,
            interval_bytes_, epoch_number_, reference_time_, spacing_, guide_);
  }

 private:
  static constexpr Ticks kMaxPlainStep = 2 * kSystemClockRate;
  static constexpr Ticks kMaxPictureTicks = kSystemClockRate / 4;
  static constexpr Ticks kMaxStep = 60 * kSystemClockRate;
  static constexpr Ticks kMaxDenseSpacing = kSystemClockRate / 2;

  // The elementary stream whose decoding times are followed until the next reference.
  struct Guide {
    uint16_t pid;
    bool video;
    uint64_t dts;
    Ticks delay;         // From the clock to its decoding times.
    Ticks progress = 0;  // Since the last reference.

    void carry(Archive& archive) { archive(pid, video, dts, delay, progress); }
  };

  bool move_to(uint64_t value, int64_t position, bool flagged, Ticks max_step_back);
  Ticks patience(const DecodingTime& stamp) const;

  Arrivals arrivals_{kSystemClockRate};
  bool started_ = false;
  bool estimating_ = false;  // `value_` comes from a decoding time.
  uint64_t value_ = 0;
  int64_t position_ = 0;
  Ticks time_ = 0;
  Ticks arrived_ = 0;  // The arrival time of `value_`.
  Ticks coasted_ = 0;
  Ticks max_step_ = kMaxPlainStep;
  Ticks interval_ = 0;
  int64_t interval_bytes_ = 1;
  uint32_t epoch_number_ = 0;

  std::optional<Ticks> reference_time_;  // Of the last PCR or SCR.
  Ticks spacing_ = 0;                    // Between the last two, or 0 if that is not known.
  std::optional<Guide> guide_;
};

}  // namespace ramreel
