#include "engine/cut.hpp"

#include <stdexcept>

#include "media/program_tables.hpp"
#include "media/ts_splitter.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

// Broadcasters repeat the tables twice a second or more. Some other muxers take longer.
constexpr std::array<Ticks, 2> kTableSearches{45'000, 450'000};
// Sound may begin a little after its picture, and is sent a little before or after its time.
constexpr Nanos kSoundSlack = 500ms;

// The times of the edges at the title's own start and end.
constexpr Ticks kTitleStart = std::numeric_limits<int32_t>::min();
constexpr Ticks kTitleEnd = std::numeric_limits<Ticks>::max();

struct Edge {
  Place place;
  Ticks time;  // The title's.
};

bool is_at(const Walker& walker, const Place& place) {
  return &walker.block() == place.block && walker.offset() >= place.offset;
}

// Finds the ends of a cut in its lead.
class Edges {
 public:
  Edges(Store& store, const Cut& cut)
      : store_(store),
        cut_(cut),
        track_(cut.lanes.at(0).track),
        seeker_(store, track_, track_.system() ? Seeker::By::sending : Seeker::By::presentation, true) {}

  std::optional<Edge> start() const {
    const Ticks time = track_.ticks(cut_.from);
    const Seeker exact(store_, track_, track_.system() ? Seeker::By::sending : Seeker::By::presentation, cut_.live);
    if (cut_.from <= Nanos{} && !cut_.live) {
      const auto first = exact.title_start();
      return first ? std::optional(Edge{first->entry, kTitleStart}) : std::nullopt;
    }
    const Ticks earliest = time - track_.ticks(cut_.from_reach);
    if (const auto key = exact.locate(time); key && exact.time_of(*key) > earliest)
      return Edge{key->entry, exact.time_of(*key)};
    // With no key frame in reach it begins in mid-group, if the store shows that there is none.
    const auto packet = exact.packet_at(time);
    if (!packet) return std::nullopt;
    const Block& head = store_.head_of_run(*packet->entry.block);
    return head.first || head.from() <= earliest || cut_.live
               ? std::optional(first_sent_from(*packet->entry.block, time))
               : std::nullopt;
  }

  // It is looked for along the links from the start, since another run may hold the same time.
  std::optional<Edge> end(const Edge& start) const {
    const Ticks time = track_.ticks(cut_.to);
    Block* block = start.place.block;
    for (; block->to() < time; block = store_.next(*block)) {
      if (store_.next(*block) != nullptr && !store_.next(*block)->thin()) continue;
      if (!block->last) return std::nullopt;
      break;
    }
    // This holds past the title's end too, since an origin may state a greater length than it has.
    const auto key = seeker_.before(*block, time);
    if (key && seeker_.time_of(*key) > time - track_.ticks(cut_.to_reach))
      return seeker_.time_of(*key) <= start.time ? start : Edge{key->entry, seeker_.time_of(*key)};
    return block->to() < time ? Edge{{block, block->end}, kTitleEnd} : first_sent_from(*block, time);
  }

 private:
  // A large frame spans blocks that all bear its time.
  Edge first_sent_from(Block& near, Ticks time) const {
    Block* block = &near;
    while (store_.previous(*block) != nullptr && store_.previous(*block)->to() >= time) block = store_.previous(*block);
    uint32_t at = block->entry;
    while (at < block->end && block->base + block->at(at).send < time) at += block->at(at).stride();
    return {{block, at}, time};
  }

  Store& store_;
  const Cut& cut_;
  Track track_;
  Seeker seeker_;
};

void check_size(const std::vector<uint8_t>& packets) {
  if (packets.size() > Cut::kMaxBytes) throw std::length_error("a cut is larger than 128 MiB");
}

Walker walker_from(Store& store, const Place& place) { return {store, place, place.block->base, Walker::kEveryLink}; }

// Whether the walker has come to the end. A place at the very end of a block is passed without being stood on.
bool has_reached(Walker& walker, const Place& end) {
  return is_at(walker, end) || walker.peek() == nullptr || is_at(walker, end);
}

void copy_stream(Store& store, const Edge& start, const Edge& end, std::vector<uint8_t>& out) {
  Walker walker = walker_from(store, start.place);
  const auto append = [&](size_t until) {
    const Bytes media = walker.block().at(walker.offset()).media().first(until).subspan(walker.skip());
    out.insert(out.end(), media.begin(), media.end());
  };
  for (; !has_reached(walker, end.place); walker.pass_record()) {
    append(walker.peek()->media().size());
    check_size(out);
  }
  if (is_at(walker, end.place) && end.place.skip > walker.skip()) append(end.place.skip);
}

// One track's frames within a cut.
struct FrameReader {
  size_t lane;
  Walker walker;
  std::optional<Place> end_place;
  Ticks end_time;

  bool over() {
    if (end_place) return has_reached(walker, *end_place);
    return walker.peek() == nullptr || walker.base() + walker.peek()->pts >= end_time;
  }
};

// Sound goes into the cut that holds the key frame shown before it.
std::optional<FrameReader> sound_of(Store& store, const Cut& cut, size_t lane, const Edge& start, const Edge& end) {
  const Track& lead = cut.lanes.front().track;
  const Track& track = cut.lanes[lane].track;
  const Seeker seeker(store, track, Seeker::By::sending, true);
  const bool at_start = start.time == kTitleStart;
  const Ticks from = track.ticks(lead.nanos(start.time));
  const Ticks to = end.time == kTitleEnd ? end.time : track.ticks(lead.nanos(end.time));
  auto first = at_start ? seeker.title_start() : seeker.packet_at(from - track.ticks(kSoundSlack));
  if (!first || first->entry.offset >= first->entry.block->end) {
    const auto later = seeker.run_start(at_start ? from : from - track.ticks(kSoundSlack), to);
    if (!first || (later && store.next(*first->entry.block) == nullptr)) first = later;
  }
  if (!first) return std::nullopt;
  FrameReader reading{lane, walker_from(store, first->entry), std::nullopt, from};
  while (!reading.over()) reading.walker.pass_record();
  reading.end_time = to;
  return reading;
}

Cutting remux(Store& store, const Cut& cut, const Edge& start, const Edge& end) {
  std::vector<Remuxer::Track> tracks;
  tracks.reserve(cut.lanes.size());
  for (const auto& [track, carriage] : cut.lanes) tracks.push_back({track.format, carriage});
  Remuxer remuxer(tracks);
  if (cut.state) Archive(*cut.state, {})(remuxer);

  std::vector<FrameReader> readings;
  if (remuxer.carries(0)) readings.push_back({0, walker_from(store, start.place), end.place, 0});
  for (size_t lane = 1; lane < cut.lanes.size(); ++lane) {
    if (auto sound = remuxer.carries(lane) ? sound_of(store, cut, lane, start, end) : std::nullopt)
      readings.push_back(std::move(*sound));
  }

  Remuxer::Workspace workspace;
  const auto due = [&](FrameReader& reading) {
    if (reading.over()) return Nanos::max();
    // A segment must begin with its picture, or some players take it for one with no key frame.
    if (workspace.packets.empty() && reading.lane == 0) return Nanos::min();
    return cut.lanes[reading.lane].track.nanos(reading.walker.base() + reading.walker.peek()->send);
  };
  while (!readings.empty()) {
    FrameReader& next = *std::ranges::min_element(readings, {}, due);
    if (next.over()) break;
    const Walker first = next.walker.copy();
    remuxer.write(next.lane, first, StoredFrame::pass(next.walker, remuxer.is_video(next.lane)), 0, workspace, nullptr);
    check_size(workspace.packets);
  }
  Archive state;
  state(remuxer);
  return {std::move(workspace.packets), std::move(state.saved())};
}

// Keeps the packets of the latest PAT and PMT that it has been shown.
class LatestTables {
 public:
  void see(Bytes media) {
    splitter_.split(media, [this](Bytes bytes) {
      const TsPacket packet = parse_ts_packet(bytes);
      if (packet.pid == kNullPid || (packet.pid != kPatPid && packet.pid != tables_.pmt_pid())) return;
      tables_.feed(packet.pid, packet.payload, packet.unit_start);
      std::vector<uint8_t>& kept = packet.pid == kPatPid ? pat_ : pmt_;
      if (packet.unit_start) kept.clear();
      if (kept.size() < kMaxTableBytes) kept.insert(kept.end(), bytes.begin(), bytes.end());
    });
  }

  std::vector<uint8_t> packets() const {
    if (!tables_.program()) return {};
    std::vector<uint8_t> both = pat_;
    both.insert(both.end(), pmt_.begin(), pmt_.end());
    return both;
  }

 private:
  static constexpr size_t kMaxTableBytes = 6 * kTsPacketBytes;

  TsSplitter splitter_;
  ProgramTables tables_;
  std::vector<uint8_t> pat_;
  std::vector<uint8_t> pmt_;
};

}  // namespace

std::optional<Cutting> cut(Store& store, const Cut& cut) {
  const Edges edges(store, cut);
  const auto start = edges.start();
  const auto end = start ? edges.end(*start) : std::nullopt;
  if (!start || !end) return std::nullopt;
  if (cut.lanes.front().carriage.kind != CarriageKind::system) return remux(store, cut, *start, *end);

  Cutting cutting{cut.state ? std::vector<uint8_t>{} : tables_before(store, start->place)};
  size_t bytes = 0;
  for (const Block* block = start->place.block; block != nullptr && bytes < Cut::kMaxBytes;) {
    bytes += block->end;
    block = block == end->place.block ? nullptr : store.next(*block);
  }
  cutting.packets.reserve(bytes);
  copy_stream(store, *start, *end, cutting.packets);
  return cutting;
}

std::vector<uint8_t> tables_before(Store& store, const Place& place) {
  if (place.offset >= place.block->end) return {};
  const Record& first = place.block->at(place.offset);
  const Bytes next = first.media().subspan(place.skip);
  if (next.size() < 3 || next[0] != kTsSync || (load16(&next[1]) & kNullPid) == kPatPid) return {};

  for (const Ticks reach : kTableSearches) {
    const Ticks from = place.block->base + first.send - reach;
    Block* block = place.block;
    while (block->from() > from && store.previous(*block) != nullptr) block = store.previous(*block);
    LatestTables tables;
    for (Walker walker = walker_from(store, {block, block->entry}); !has_reached(walker, place); walker.pass_record()) {
      if (walker.base() + walker.peek()->send >= from) tables.see(walker.peek()->media());
    }
    tables.see(first.media().first(place.skip));
    if (auto packets = tables.packets(); !packets.empty()) return packets;
  }
  return {};
}

}  // namespace ramreel
