#include "engine/evict.hpp"

#include <algorithm>
#include <memory>

namespace ramreel {
namespace {

constexpr Nanos kSampleTime = std::chrono::seconds(10);

Block* outermost(const Store& store, const Track& track, const Eviction& eviction) {
  const Ticks to = track.ticks(eviction.to);
  const auto rows = store.table(track.bitstream).starting(track.ticks(eviction.from), to);
  for (size_t at = 0; at < rows.size(); ++at) {
    Block* block = rows[eviction.latest_first ? rows.size() - 1 - at : at].block;
    const bool inside = eviction.by_start ? block->from() < to : block->to() <= to;
    if (inside && block->layers > eviction.keep_layers && block->writer == 0 &&
        (block->pins == 0 || eviction.pinned_too))
      return block;
  }
  return nullptr;
}

}  // namespace

size_t evict(Store& store, const Eviction& eviction) {
  const size_t used = store.used_bytes();
  const Track* video = std::to_address(std::ranges::find_if(eviction.tracks, [](const Track& track) {
    return track.format.codec != Codec::audio && track.format.codec != Codec::unknown;
  }));
  for (bool readers_stopped = false; used - store.used_bytes() < eviction.bytes;) {
    Block* victim = nullptr;
    Nanos victim_time{};
    size_t victim_track = 0;
    for (const Track& track : eviction.tracks) {
      Block* block = eviction.keep_layers == 0 || &track == video ? outermost(store, track, eviction) : nullptr;
      if (block == nullptr) continue;
      const Nanos time = track.nanos(block->from());
      if (victim != nullptr && (time > victim_time) != eviction.latest_first) continue;
      victim = block;
      victim_time = time;
      victim_track = static_cast<size_t>(&track - eviction.tracks.data());
    }
    if (victim == nullptr) break;
    // Workers are stopped only once there is something to evict. One may have pinned it meanwhile, so look again.
    store.before_change();
    if (!std::exchange(readers_stopped, true)) continue;
    if (eviction.before_drop) eviction.before_drop(victim_track, *victim);
    if (eviction.keep_layers > 0 && victim->pins == 0) {
      store.peel(*victim, eviction.keep_layers);
    } else {
      store.drop(*victim);
    }
  }
  return used - store.used_bytes();
}

std::array<double, kMaxLayers> layer_rates(const Store& store, const Track& track) {
  std::array<double, kMaxLayers> rates{};
  Ticks sampled = 0;
  for (const auto& [from, block] : store.table(track.bitstream).rows()) {
    if (sampled >= track.ticks(kSampleTime)) break;
    if (block->thin()) continue;
    sampled += (block->next == 0 ? block->to() : store.next(*block)->from()) - from;
    for (uint32_t at = block->entry; at < block->end; at += block->at(at).stride()) {
      const Record& record = block->at(at);
      rates.at(record.layer) += record.headers_size + record.payload_size;
    }
  }
  for (double& rate : rates) rate *= sampled > 0 ? track.format.clock_rate / static_cast<double>(sampled) : 0;
  return rates;
}

}  // namespace ramreel
