#pragma once

#include <algorithm>
#include <array>
#include <limits>

#include "media/reading.hpp"

namespace ramreel {

// How many pictures a decoder must hold back before it shows one, as an SPS of H.264 or H.265 says or implies.
std::optional<size_t> reorder_depth(Codec codec, Bytes sequence_set);

// RTP carries only presentation times. With a reorder depth of n, each picture is decoded when the picture n places
// before it in the order of showing is shown, so the decode times are the presentation times, sorted and delayed.
class DecodeTimes {
 public:
  static constexpr size_t kMaxDepth = 16;

  bool begun() const { return begun_; }
  void restart() { begun_ = false; }

  // `earliest` is the lowest presentation time that will come, and `step` the time of one picture.
  void begin(size_t depth, Ticks earliest, Ticks step) {
    count_ = std::min(depth, kMaxDepth);
    for (size_t at = 0; at < count_; ++at) unused_[at] = earliest - static_cast<Ticks>(at + 1) * step;
    begun_ = true;
  }

  // Call it once for each picture, in the order of decoding. The results always rise.
  Ticks next(Ticks pts) {
    size_t at = count_++;
    for (; at > 0 && unused_[at - 1] < pts; --at) unused_[at] = unused_[at - 1];
    unused_[at] = pts;
    // A picture that is due before the last was decoded shows that the depth is greater than was thought.
    const bool deeper = pts < last_ && count_ <= kMaxDepth;
    if (!deeper) --count_;
    return last_ = std::max(last_ + 1, deeper ? pts : unused_[count_]);
  }

  Ticks last() const { return last_; }
  void carry(Archive& archive) {
    archive(unused_, count_, last_, begun_);
    Archive::require(count_ <= kMaxDepth);
  }

 private:
  std::array<Ticks, kMaxDepth + 1> unused_{};  // The greatest first.
  size_t count_ = 0;
  Ticks last_ = std::numeric_limits<Ticks>::min();
  bool begun_ = false;
};

}  // namespace ramreel
