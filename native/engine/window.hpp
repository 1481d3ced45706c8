#pragma once

#include <array>
#include <span>

#include "os/archive.hpp"
#include "store/block.hpp"

namespace ramreel {

struct Frame {
  Ticks pts = 0;
  Grade grade{};
  uint8_t held = kAllLayers;  // How many layers the store has here.
  bool dropped = false;
  bool marked = false;  // Its last packet says that it is the last.
  uint32_t records = 0;
  uint32_t bytes = 0;       // Those that dropping it would save.
  uint32_t kept_bytes = 0;  // Those that come with it, and are sent in any case.

  void carry(Archive& archive) { archive(pts, grade, held, dropped, marked, records, bytes, kept_bytes); }
};

// Marks frames as dropped until `excess` bytes are saved, and returns what is left of that. Layers go from the top. In
// each, disposable frames go first, spread by halving (Taniguchi, 3.1.3). Then the others go from the end, so that
// none is missed by another.
double choose_drops(std::span<Frame> frames, double excess);

// The frames that are planned together: up to a second of them, with no key frame but the first.
class Window {
 public:
  static constexpr size_t kMaxFrames = 512;

  explicit Window(Ticks length) : length_(length) {}

  void clear();
  // Each of these returns false if the frame belongs to the next window.
  bool begin(Ticks pts, Ticks send);
  bool grade(Grade grade);
  // Leaves the last frame to the next window.
  void give_back();

  bool empty() const { return count_ == 0; }
  bool closed() const { return closed_; }
  std::span<Frame> frames() { return std::span(frames_).first(count_); }
  Frame& last() { return frames_.at(count_ - 1); }
  Ticks length() const { return length_; }
  Ticks duration() const;

  void carry(Archive& archive) { archive(length_, start_, latest_, closed_, count_, frames_); }

 private:
  Ticks length_;
  Ticks start_ = 0;
  Ticks latest_ = 0;
  bool closed_ = false;
  size_t count_ = 0;
  std::array<Frame, kMaxFrames> frames_{};
};

}  // namespace ramreel
