#include "engine/window.hpp"

#include <utility>

namespace ramreel {

double choose_drops(std::span<Frame> frames, double excess) {
  // A binary tree over the frames, level by level. Each frame is the middle of one range.
  std::array<std::span<Frame>, Window::kMaxFrames> ranges{frames};
  for (size_t at = 0, count = frames.empty() ? 0 : 1; at < count; ++at) {
    const size_t middle = ranges[at].size() / 2;
    for (const auto half : {ranges[at].first(middle), ranges[at].subspan(middle + 1)}) {
      if (!half.empty()) ranges[count++] = half;
    }
  }
  for (int layer = kMaxLayers - 1; layer > 0; --layer) {
    const auto drop = [&](Frame& frame) {
      if (excess > 0 && frame.grade.layer == layer && !std::exchange(frame.dropped, true)) excess -= frame.bytes;
    };
    for (const auto range : std::span(ranges).first(frames.size())) {
      if (Frame& frame = range[range.size() / 2]; frame.grade.kind == FrameKind::disposable) drop(frame);
    }
    for (size_t left = frames.size(); left > 0; --left) drop(frames[left - 1]);
  }
  return excess;
}

void Window::clear() {
  count_ = 0;
  closed_ = false;
}

bool Window::begin(Ticks pts, Ticks send) {
  if (empty()) start_ = send;
  latest_ = send;
  closed_ = count_ == kMaxFrames || send - start_ >= length_;
  if (!closed_) frames_[count_++] = {pts};
  return !closed_;
}

bool Window::grade(Grade grade) {
  if (grade.kind == FrameKind::key && count_ > 1) {
    give_back();
  } else {
    last().grade.merge(grade);
  }
  return !closed_;
}

void Window::give_back() {
  closed_ = count_ > 1;
  if (closed_) --count_;
}

Ticks Window::duration() const {
  if (closed_) return latest_ - start_;
  // At a dead end, the last frame is taken to last as long as the others.
  const auto frames = static_cast<Ticks>(count_);
  return frames > 1 ? (latest_ - start_) * frames / (frames - 1) : length_;
}

}  // namespace ramreel
