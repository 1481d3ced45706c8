#include "engine/alignment.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <numeric>
#include <vector>

namespace ramreel {
namespace {

constexpr size_t kTailRecords = 256;
// A system stream may be cut into datagrams anywhere, so it is searched for one TS packet's worth of bytes.
constexpr size_t kNeedleBytes = 188;
// Tables and padding recur, so one needle can be found in many places. Only the nearest in time are followed up.
constexpr size_t kMaxCandidates = 16;
// An origin may put this many packets of its own, such as parameter sets, at the start of a play.
constexpr size_t kMaxExtraPackets = 3;
constexpr Nanos kSamePlace = std::chrono::milliseconds(5);

struct OwnPacket {
  Bytes media;
  Ticks time;
  FrameKind kind;
};

struct Candidate {
  Place place;
  Ticks base;
  Ticks distance;
};

Ticks time_in_block(const Track& track, const Record& record) { return track.system() ? record.send : record.pts; }

std::vector<OwnPacket> tail_before(const Store& store, const Track& track, Place end) {
  std::vector<OwnPacket> tail;
  const Block* block = end.block;
  for (uint32_t stop = end.offset; block != nullptr && tail.size() < kTailRecords;) {
    std::vector<OwnPacket> packets;
    for (uint32_t at = block->entry; at < stop; at += block->at(at).stride())
      packets.push_back({block->at(at).media(), block->base + time_in_block(track, block->at(at)), block->at(at).kind});
    tail.insert(tail.begin(), packets.begin(), packets.end());
    block = store.previous(*block);
    stop = block == nullptr ? 0 : uint32_t{block->end};
  }
  if (tail.size() > kTailRecords) tail.erase(tail.begin(), tail.end() - kTailRecords);
  return tail;
}

std::optional<uint32_t> find_in(const Track& track, Bytes held, Bytes wanted) {
  if (!track.system()) return std::ranges::equal(held, wanted) ? std::optional<uint32_t>(0) : std::nullopt;
  const void* found = memmem(held.data(), held.size(), wanted.data(), std::min(wanted.size(), kNeedleBytes));
  if (found == nullptr) return std::nullopt;
  return static_cast<uint32_t>(static_cast<const uint8_t*>(found) - held.data());
}

std::vector<Candidate> candidates_for(Store& store, const Track& track, OwnPacket packet, Ticks expected, Ticks reach,
                                      std::span<Block* const> excluded) {
  std::vector<Candidate> found;
  const auto rows =
      store.table(track.bitstream).starting(expected - reach - track.ticks(kLongestBlock), expected + reach);
  for (const auto& [from, block] : rows) {
    if (block->tainted || block->thin() || std::ranges::find(excluded, block) != excluded.end()) continue;
    for (uint32_t at = block->entry; at < block->end; at += block->at(at).stride()) {
      const Ticks time = time_in_block(track, block->at(at));
      const Ticks distance = std::abs(block->base + time - expected);
      const auto skip = distance <= reach ? find_in(track, block->at(at).media(), packet.media) : std::nullopt;
      if (skip) found.push_back({{block, at, *skip}, packet.time - time, distance});
    }
  }
  std::ranges::stable_sort(found, {}, &Candidate::distance);
  found.resize(std::min(found.size(), kMaxCandidates));
  return found;
}

// Compares the own copy's tail with what the walker reads. Returns nothing if they differ before either ends.
std::optional<Alignment> walk_together(const Track& track, Walker walker, std::span<const OwnPacket> tail) {
  Alignment result{std::move(walker), 0, 0, 0, false};
  for (const auto& [media, time, kind] : tail) {
    Bytes rest = media;
    while (const Record* record = rest.empty() ? nullptr : result.walker.peek()) {
      Bytes held = record->media().subspan(result.walker.skip());
      if (track.system()) held = held.first(std::min(held.size(), rest.size()));
      if (!std::ranges::equal(held, track.system() ? rest.first(held.size()) : rest)) return std::nullopt;
      // The latest packet sets the offset, because origins bend the timestamp of the first one after a seek.
      if (!track.system()) result.walker.set_base(time - record->pts);
      if (record->has_rtp) std::copy_n(record->rtp().begin(), kRtpHeaderSize, result.last_rtp.begin());
      result.walker.pass_bytes(held.size());
      rest = rest.subspan(held.size());
    }
    // A session may get parameter sets that the other does not, so they are left out of the count on both sides.
    if (kind != FrameKind::parameters) result.pending_bytes += rest.size();
    if (!rest.empty()) continue;
    ++result.agreed_records;
    result.agreed_bytes += media.size();
    result.several_frames |= time != tail.front().time;
  }
  return result;
}

// Returns the indices in the tail at which to start comparing, the longest comparison first. One start is not enough:
// an origin may put extra packets at the start of a play, and either copy may lack some.
std::vector<size_t> anchors_for(size_t count) {
  std::vector<size_t> anchors(kMaxExtraPackets + 1);
  std::iota(anchors.begin(), anchors.end(), 0);
  for (size_t back = kTailRecords / 2; back > 0; back /= 2) {
    if (count > back + anchors.back()) anchors.push_back(count - back);
  }
  std::erase_if(anchors, [&](size_t anchor) { return anchor >= count; });
  return anchors;
}

// Looks for the first packet of `tail` near its expected time, and compares the rest from there.
std::optional<Alignment> align_tail(Store& store, std::span<const OwnPacket> tail, const Track& other,
                                    Ticks expected_offset, Nanos reach, std::span<Block* const> excluded = {}) {
  const OwnPacket packet = tail.front();
  if (packet.media.empty()) return std::nullopt;
  std::optional<Alignment> nearest;
  Ticks farthest = std::numeric_limits<Ticks>::max();
  for (const Candidate& candidate :
       candidates_for(store, other, packet, packet.time + expected_offset, other.ticks(reach), excluded)) {
    if (candidate.distance > farthest) break;
    auto found = walk_together(other, Walker(store, candidate.place, candidate.base, Walker::kEveryLink), tail);
    if (!found) continue;
    // A fill that has yet to be spliced holds the same packets as the run beside it. The run is the better way on.
    if (found->walker.peek() != nullptr) return found;
    if (nearest) continue;
    nearest = std::move(found);
    farthest = candidate.distance + other.ticks(kSamePlace);
  }
  return nearest;
}

// A copy that has only just begun, and is behind, may lie wholly between two of those starts. So one more is tried: the
// packet of the tail that holds the other copy's newest.
std::optional<size_t> anchor_at_end(Store& store, const Track& other, std::span<const OwnPacket> tail, Ticks offset) {
  const auto rows = store.table(other.bitstream).rows();
  if (rows.empty() || rows.back().block->writer == 0) return std::nullopt;
  const Block& block = *rows.back().block;
  Bytes newest;
  for (uint32_t at = block.entry; at < block.end; at += block.at(at).stride()) newest = block.at(at).media();
  const auto distance = [&](size_t at) { return std::abs(tail[at].time + offset - block.to()); };
  std::optional<size_t> nearest;
  for (size_t at = 0; at < tail.size() && !newest.empty(); ++at) {
    if ((!nearest || distance(at) < distance(*nearest)) && find_in(other, tail[at].media, newest)) nearest = at;
  }
  return nearest;
}

}  // namespace

std::optional<Alignment> align(Store& store, Place own, const Track& other, Ticks expected_offset, Nanos reach) {
  const std::vector<OwnPacket> tail = tail_before(store, other, own);
  std::vector<size_t> anchors = anchors_for(tail.size());
  if (const auto anchor = anchor_at_end(store, other, tail, expected_offset)) anchors.push_back(*anchor);
  for (const size_t anchor : anchors) {
    if (auto found = align_tail(store, std::span(tail).subspan(anchor), other, expected_offset, reach)) return found;
  }
  return std::nullopt;
}

std::optional<Alignment> find_duplicate(Store& store, const Track& track, std::span<Block* const> run, Nanos reach) {
  const std::vector<OwnPacket> tail = tail_before(store, track, {run.back(), run.back()->end});
  for (size_t anchor = 0; anchor <= kMaxExtraPackets && anchor < tail.size(); ++anchor) {
    if (auto found = align_tail(store, std::span(tail).subspan(anchor), track, 0, reach, run)) return found;
  }
  return std::nullopt;
}

}  // namespace ramreel
