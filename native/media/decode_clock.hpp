#pragma once

#include <algorithm>
#include <array>

#include "media/timeline.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Turns presentation times, met in decode order, into evenly spaced send times without looking ahead.
// A decoder that holds back `depth` frames has just shown the latest but `depth` of them: that is the send time.
class DecodeClock {
 public:
  DecodeClock(uint32_t rate, bool reorders) : rate_(rate), max_depth_(reorders ? kMaxDepth : 0) {}

  // Call once per frame. The first frame's `pts` is 0.
  Ticks next(Ticks pts) {
    const Ticks silence = pts - latest_[0] - step_;
    if (silence > std::max(kLeastSilenceSeconds * rate_, 2 * Ticks{kMaxDepth} * step_)) pass(silence);
    remember(pts);
    if (count_ > depth_ && latest_[depth_] > send_) {
      step_ = std::min(latest_[depth_] - send_, rate_);
      send_ = latest_[depth_];
    }
    return send_;
  }

  void carry(Archive& archive) { archive(rate_, max_depth_, latest_, count_, depth_, step_, send_); }

 private:
  static constexpr size_t kMaxDepth = 8;
  static constexpr Ticks kLeastSilenceSeconds = 2;

  // Without this, the first frames after a silence would be sent before it, in place of those held back.
  void pass(Ticks silence) {
    if (depth_ == 0) return;
    for (Ticks& time : latest_) time += silence;
    send_ += silence;
  }

  void remember(Ticks time) {
    size_t later = 0;
    while (later < count_ && latest_[later] > time) ++later;
    if (later > max_depth_) later = count_ = 0;  // Too far back for reordering: the sender's clock slipped.
    depth_ = std::max(depth_, later);
    count_ = std::min(count_ + 1, latest_.size());
    for (size_t i = count_ - 1; i > later; --i) latest_[i] = latest_[i - 1];
    latest_[later] = time;
  }

  Ticks rate_;
  size_t max_depth_;
  std::array<Ticks, kMaxDepth + 1> latest_{};  // The greatest times so far, greatest first.
  size_t count_ = 0;
  size_t depth_ = 0;
  Ticks step_ = 0;
  Ticks send_ = 0;
};

}  // namespace ramreel
