#include "binding/convert.hpp"
#include "engine/alignment.hpp"
#include "engine/cut.hpp"
#include "engine/evict.hpp"
#include "engine/image.hpp"

namespace ramreel::js {
namespace {

RestoreOutcome outcome_of(Restored restored) {
  if (restored == Restored::placed) return RestoreOutcome::placed;
  return restored == Restored::superseded ? RestoreOutcome::superseded : RestoreOutcome::no_room;
}

}  // namespace

// These reach the store through their turn, but the declaration makes them members.
// NOLINTBEGIN(readability-convert-member-functions-to-static)

Usage Native::usage(const Turn& turn) {
  const Store& store = turn->store;
  return {.capacity_bytes = store.capacity(),
          .used_bytes = store.used_bytes(),
          .usable_bytes = store.usable_bytes(),
          .block_limit_bytes = store.block_limit(),
          .blocks = store.blocks(),
          .pins = store.pins()};
}

std::vector<Run> Native::runs(const Turn& turn, const Track& track, std::optional<uint8_t> layers) {
  const ramreel::Track subject = to_engine(track);
  std::vector<Run> result;
  for (const ramreel::Run& run : turn->store.runs(track.bitstream, layers.value_or(kAllLayers))) {
    result.push_back({.from = subject.nanos(run.from),
                      .to = subject.nanos(run.to),
                      .first = run.first,
                      .last = run.last,
                      .writer = run.writer});
  }
  return result;
}

std::vector<double> Native::layer_rates(const Turn& turn, const Track& track) {
  std::vector<double> bits;
  for (const double bytes : ramreel::layer_rates(turn->store, to_engine(track))) bits.push_back(8 * bytes);
  return bits;
}

uint64_t Native::bytes(const Turn& turn, uint32_t bitstream) { return turn->store.bytes(bitstream); }

std::vector<Block> Native::blocks(const Turn& turn, const Track& track, Nanos from, Nanos to) {
  const ramreel::Track subject = to_engine(track);
  std::vector<Block> result;
  for (const auto& row : turn->store.table(track.bitstream).starting(subject.ticks(from), subject.ticks(to))) {
    const ramreel::Block& block = *row.block;
    result.push_back({.serial = block.serial,
                      .from = subject.nanos(block.from()),
                      .to = subject.nanos(block.to()),
                      .bytes = block.capacity,
                      .layers = block.thin() ? std::optional(block.layers) : std::nullopt});
  }
  return result;
}

std::optional<Access> Native::locate(const Turn& turn, const Track& track, Nanos time, const LocateHow& how) {
  const ramreel::Track subject = to_engine(track);
  const Seeker seeker(turn->store, subject, seek_by(how.by_sending), how.live, how.layers.value_or(kAllLayers));
  const auto access = seeker.locate(subject.ticks(time));
  return access ? std::optional(from_engine(*access, subject)) : std::nullopt;
}

std::optional<Cutting> Native::cut(const Turn& turn, const Cut& cut) {
  ramreel::Cut order{.from = cut.from.seconds,
                     .from_reach = cut.from.reach_seconds,
                     .to = cut.to.seconds,
                     .to_reach = cut.to.reach_seconds,
                     .live = cut.live,
                     .state = cut.state};
  for (const auto& lane : cut.lanes) order.lanes.push_back({to_engine(lane.track), to_engine(lane.carriage)});
  auto made = ramreel::cut(turn->store, order);
  if (!made) return std::nullopt;
  return Cutting{.packets = {std::move(made->packets)}, .state = {std::move(made->state)}};
}

std::optional<Agreement> Native::compare(const Turn& turn, const Track& own, uint32_t other, Nanos offset,
                                         Nanos reach) {
  const ramreel::Track subject = to_engine(own);
  const auto end = Seeker(turn->store, subject, Seeker::By::sending, true).write_head();
  const auto found =
      end ? align(turn->store, end->entry, {other, subject.format}, subject.ticks(offset), reach) : std::nullopt;
  if (!found) return std::nullopt;
  return Agreement{.offset = subject.nanos(found->offset()),
                   .records = found->agreed_records,
                   .bytes = found->agreed_bytes,
                   .several_frames = found->several_frames};
}

EvictResult Native::evict(const Turn& turn, const std::vector<Track>& tracks, const Eviction& eviction) {
  std::vector<ramreel::Track> subjects;
  subjects.reserve(tracks.size());
  for (const Track& track : tracks) subjects.push_back(to_engine(track));
  std::vector<Copy> copies;
  const auto copy = [&](size_t track, const ramreel::Block& block) {
    if (!eviction.copies || block.tainted || block.thin() || !block.sealed) return;
    copies.push_back({.serial = block.serial,
                      .from = subjects[track].nanos(block.from()),
                      .to = subjects[track].nanos(block.to()),
                      .bytes = block.capacity,
                      .track = track,
                      .version = static_cast<uint32_t>(block.labels[0].check),
                      .image = {Image::bytes_of(block)}});
  };
  const size_t freed = ramreel::evict(turn->store, {.tracks = subjects,
                                                    .from = eviction.from,
                                                    .to = eviction.to,
                                                    .latest_first = eviction.latest_first,
                                                    .bytes = eviction.bytes.value_or(turn->store.capacity()),
                                                    .pinned_too = eviction.pinned_too,
                                                    .by_start = eviction.by_start,
                                                    .before_drop = copy,
                                                    .keep_layers = eviction.keep_layers.value_or(0)});
  return {.freed_bytes = freed, .copies = std::move(copies)};
}

// The image's checksum is verified before the lock is taken.
RestoreOutcome Native::restore(const Track& track, Bytes image, bool forget_end) {
  auto block = Image::read(image);
  if (!block) return RestoreOutcome::corrupt;
  if (forget_end) block->label.flags &= ~Label::kLast;
  const Turn turn(plane().engine);
  const Restored restored = ramreel::restore(turn->store, to_engine(track), *block);
  turn->tell_of_change(track.bitstream);
  return outcome_of(restored);
}

void Native::forget_end(const Turn& turn, uint32_t bitstream) {
  turn->store.before_change();
  for (const auto& row : turn->store.table(bitstream).rows()) {
    if (std::exchange(row.block->last, false)) row.block->save();
  }
}

void Native::drop(const Turn& turn, uint32_t bitstream) { turn->store.drop_bitstream(bitstream); }

Inheritance Native::inheritance(const Turn& turn) {
  const Store& store = turn->store;
  std::vector<InheritanceNotes> notes;
  for (const auto& [id, block] : store.notes()) {
    const Bytes text = block->records();
    notes.push_back({.id = id, .text = {text.begin(), text.end()}});
  }
  return {.adopted_blocks = store.adoption().adopted,
          .torn_blocks = store.adoption().torn,
          .corrupt_blocks = store.adoption().corrupt,
          .surplus_blocks = store.adoption().surplus,
          .notes = std::move(notes),
          .bitstreams = store.bitstreams()};
}

bool Native::keep_metadata(const Turn& turn, uint32_t id, Bytes bytes) { return turn->store.keep_metadata(id, bytes); }

void Native::drop_metadata(const Turn& turn, uint32_t id) { turn->store.drop_metadata(id); }

// NOLINTEND(readability-convert-member-functions-to-static)

}  // namespace ramreel::js
