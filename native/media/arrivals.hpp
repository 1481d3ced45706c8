#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "media/timeline.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Counts the time at which a stream arrives, in its own ticks and without its pauses, and how far it has fallen behind.
class Arrivals {
 public:
  explicit Arrivals(uint32_t rate) : rate_(rate) {}

  // Returns the time since the last call. Where that means nothing, `assumed` is counted in its place.
  Ticks see(std::optional<Nanos> arrival, Ticks assumed = 0) {
    const bool measured = arrival && last_ && !resumed_;
    const Ticks gap = measured ? std::max<Ticks>(to_ticks(*arrival - *last_, rate_), 0) : assumed;
    // Keeping what was lost to rounding stops it from adding up.
    last_ = measured ? std::optional{*last_ + to_nanos(gap, rate_)} : arrival;
    resumed_ = false;
    now_ += gap;
    return gap;
  }

  void resume() { resumed_ = true; }

  // The stream has got as far as this media time.
  void reach(Ticks time) { best_lead_ = std::max(best_lead_, time - now_); }

  Ticks now() const { return now_; }
  // The furthest that media time has ever been ahead of arrival time. Delay in the network cannot raise it.
  Ticks best_lead() const { return best_lead_; }
  // How much media the source would have sent by now beyond `time`, if it was neither silent nor held up.
  Ticks lag(Ticks time) const { return last_ ? std::max<Ticks>(best_lead_ + now_ - time, 0) : 0; }

  void carry(Archive& archive) { archive(rate_, resumed_, last_, now_, best_lead_); }

 private:
  uint32_t rate_;
  bool resumed_ = false;
  std::optional<Nanos> last_;
  Ticks now_ = 0;
  Ticks best_lead_ = 0;
};

}  // namespace ramreel
