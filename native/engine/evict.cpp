#include "engine/evict.hpp"

namespace ramreel {
namespace {

Block* outermost(const Store& store, const Track& track, const Eviction& eviction) {
  const Ticks to = track.ticks(eviction.to);
  const auto rows = store.table(track.bitstream).starting(track.ticks(eviction.from), to);
  for (size_t at = 0; at < rows.size(); ++at) {
    Block* block = rows[eviction.latest_first ? rows.size() - 1 - at : at].block;
    const bool inside = eviction.by_start ? block->from() < to : block->to() <= to;
    if (inside && block->writer == 0 && (block->pins == 0 || eviction.pinned_too)) return block;
  }
  return nullptr;
}

}  // namespace

size_t evict(Store& store, const Eviction& eviction) {
  const size_t used = store.used_bytes();
  while (used - store.used_bytes() < eviction.bytes) {
    Block* victim = nullptr;
    Nanos victim_time{};
    size_t victim_track = 0;
    for (const Track& track : eviction.tracks) {
      Block* block = outermost(store, track, eviction);
      if (block == nullptr) continue;
      const Nanos time = track.nanos(block->from());
      if (victim != nullptr && (time > victim_time) != eviction.latest_first) continue;
      victim = block;
      victim_time = time;
      victim_track = static_cast<size_t>(&track - eviction.tracks.data());
    }
    if (victim == nullptr) break;
    if (eviction.before_drop) eviction.before_drop(victim_track, *victim);
    store.drop(*victim);
  }
  return used - store.used_bytes();
}

}  // namespace ramreel
