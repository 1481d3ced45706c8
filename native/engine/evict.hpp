#pragma once

#include <functional>
#include <span>

#include "engine/piece.hpp"
#include "store/store.hpp"

namespace ramreel {

// The control plane's choice of what to give up: blocks of one title that lie wholly between two times.
struct Eviction {
  std::span<const Track> tracks;
  Nanos from;
  Nanos to;
  bool latest_first;
  size_t bytes;
  bool pinned_too;        // A pinned block leaves the index, but its memory stays until its cursors move on.
  bool by_start = false;  // It is enough that a block starts between the times.
  std::function<void(size_t track, const Block&)> before_drop{};
  uint8_t keep_layers = 0;  // Above zero, the first video track is peeled down to this many instead.
};

// Takes the tracks' blocks in order of time, so that what remains of them stays in step. Returns the bytes freed.
size_t evict(Store& store, const Eviction& eviction);

// The bytes a second in each layer, with IP headers, judged by the first blocks that are whole.
std::array<double, kMaxLayers> layer_rates(const Store& store, const Track& track);

}  // namespace ramreel
