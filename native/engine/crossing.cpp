#include "engine/crossing.hpp"

#include <algorithm>
#include <cstdlib>
#include <limits>

namespace ramreel {
namespace {

using namespace std::chrono_literals;

constexpr Nanos kLongestFrame = 250ms;
constexpr Nanos kClockSlack = 50ms;

// What a viewer has had by the end of a block.
struct Seen {
  const Record* last = nullptr;  // The last piece of a picture in those layers.
  Ticks last_pts = 0;
  Ticks latest_pts = std::numeric_limits<Ticks>::min();

  void add(const Block& block, uint8_t layers) {
    for (uint32_t at = block.entry; at < block.end; at += block.at(at).stride()) {
      const Record& record = block.at(at);
      latest_pts = std::max(latest_pts, block.base + record.pts);
      if (!Grade{record.kind}.picture() || record.layer >= layers) continue;
      last = &record;
      last_pts = block.base + record.pts;
    }
  }
};

// The walker keeps the title's time. Send times depend on which layers a run has, so they alone could repeat a frame.
std::optional<Crossing> cross_to(Walker walker, const Seen& seen, Ticks end, Ticks same_time) {
  const auto [last, last_pts, latest_pts] = seen;
  for (bool exact = false; const Record* record = walker.peek(); walker.pass_record()) {
    const Ticks pts = walker.base() + record->pts;
    const bool same = last != nullptr && std::abs(last_pts - pts) <= same_time;
    const bool unseen = walker.base() + record->send > end && pts > latest_pts && !same;
    if (exact || unseen) return Crossing{{&walker.block(), walker.offset()}, exact};
    exact = same && std::ranges::equal(record->media(), last->media());
  }
  return std::nullopt;
}

}  // namespace

std::optional<Crossing> crossing_from(Store& store, const Track& track, const Block& block, uint8_t layers) {
  if (layers == kAllLayers || block.last || block.writer != 0) return std::nullopt;
  const Ticks end = block.to();
  for (const auto& [from, other] :
       store.table(track.bitstream).starting(end - track.ticks(kLongestBlock), end + track.ticks(kLongestFrame))) {
    const Block* after = store.next_in_run(*other, layers);
    const bool goes_on = other->to() > end || (after != nullptr && after->to() > end);
    if (!goes_on || other->tainted || other->layers < layers || !(block.thin() || other->thin())) continue;
    Seen seen;
    const uint8_t common = std::min(block.layers, other->layers);
    // A short block may hold only frames that are shown before one in the block before it.
    if (const Block* before = store.previous(block)) seen.add(*before, common);
    seen.add(block, common);
    Walker walker(store, {other, other->entry}, other->base, Walker::kExactOnly, layers);
    if (const auto crossing = cross_to(std::move(walker), seen, end, track.ticks(kClockSlack))) return crossing;
  }
  return std::nullopt;
}

}  // namespace ramreel
