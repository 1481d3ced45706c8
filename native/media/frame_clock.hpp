#pragma once

#include "media/arrivals.hpp"
#include "media/decode_clock.hpp"
#include "media/rate_check.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Gives each frame of an RTP stream its times. It follows the timestamps while they agree with arrival times, bridges
// their leaps, and falls back on arrival times if they run at the wrong rate.
class FrameClock {
 public:
  struct Times {
    Ticks send = 0;
    Ticks pts = 0;
    bool retimed = false;
  };

  FrameClock(const MediaFormat& format, Delivery delivery);

  // Call once per frame, even if its timestamp is that of the frame before.
  Times next(uint32_t timestamp, std::optional<Nanos> arrival);
  void resume() { arrivals_.resume(); }

  bool follows_arrivals() const { return rate_check_.wrong(); }

  void carry(Archive& archive) {
    archive(rate_, may_be_sparse_, arrivals_, rate_check_, decode_clock_, timestamp_, frames_, pts_, highest_pts_,
            interval_, window_start_, window_lead_, kept_pace_, offset_, send_);
  }

 private:
  Ticks tolerance() const;
  bool leaps(Ticks advance, bool timed) const;
  bool paced() const;
  void check_rate();

  Ticks rate_;
  bool may_be_sparse_;
  Arrivals arrivals_;
  RateCheck rate_check_;
  DecodeClock decode_clock_;

  // These count by the timestamps, less their leaps.
  uint32_t timestamp_ = 0;
  int64_t frames_ = 0;
  Ticks pts_ = 0;
  Ticks highest_pts_ = 0;
  Ticks interval_ = 0;  // A running mean of the time from frame to frame.

  Ticks window_start_ = 0;  // In arrival time.
  Ticks window_lead_ = 0;   // The source's best lead at that time.
  bool kept_pace_ = false;  // In the window before.

  Ticks offset_ = 0;  // From the clock that is being followed to the times that are given out.
  Ticks send_ = 0;
};

}  // namespace ramreel
