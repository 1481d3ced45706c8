#pragma once

#include <algorithm>

#include "media/reading.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Tells whether RTP timestamps run at the rate that was described, by comparing them with arrival times.
// A thin link also makes a clock seem slow, and a source that is not paced makes it seem fast. So a clock is wrong
// only if it disagrees for several windows in a row, and the transport or the frame rate rules those causes out.
class RateCheck {
 public:
  // `continuous` says that frames come many times a second, as they do in audio and video.
  RateCheck(uint32_t rate, bool continuous, Delivery delivery);

  // Call once per frame that is not sent out of order, with the times that the two clocks have reached, and the count
  // of all frames before it. Returns whether a window has closed.
  bool see(Ticks media, Ticks arrival, int64_t frames);

  bool wrong() const { return wrong_; }
  // The clock seems too fast, and the verdict is still to come.
  bool suspect() const { return suspect_; }
  // Media time less arrival time, when the two began to disagree.
  Ticks lead_before() const { return streak_start_.media - streak_start_.arrival; }

  void carry(Archive& archive) {
    archive(tick_seconds_, continuous_, datagrams_, window_start_, streak_start_, longest_window_, pace_, windows_,
            steady_windows_, last_speed_, confirmed_, usual_frames_, suspect_, wrong_);
  }

 private:
  enum class Pace : uint8_t { slow, right, fast };

  struct Span {
    Ticks media = 0;
    Ticks arrival = 0;
    int64_t frames = 0;

    Span operator-(const Span& start) const {
      return {media - start.media, arrival - start.arrival, frames - start.frames};
    }
    double speed() const { return static_cast<double>(media) / static_cast<double>(std::max<Ticks>(arrival, 1)); }

    void carry(Archive& archive) { archive(media, arrival, frames); }
  };

  void close_window(const Span& now);
  bool too_slow(const Span& streak) const;
  bool too_fast(const Span& streak) const;
  bool frames_too_long(const Span& span) const;
  double seconds(Ticks ticks) const { return static_cast<double>(ticks) * tick_seconds_; }

  double tick_seconds_;
  bool continuous_;
  bool datagrams_;

  Span window_start_;
  Span streak_start_;  // A streak is a row of windows that have one pace.
  Span longest_window_;
  Pace pace_ = Pace::right;
  int64_t windows_ = 0;         // In the streak.
  int64_t steady_windows_ = 0;  // At the end of the streak, each with about the speed of the one before.
  double last_speed_ = 0;

  bool confirmed_ = false;     // The clock has agreed with arrival times, so only absurd frame rates count against it.
  bool usual_frames_ = false;  // A window has had them, so a long frame after it is only a silence.
  bool suspect_ = false;
  bool wrong_ = false;
};

}  // namespace ramreel
