#include "engine/thinner.hpp"

#include <set>

#include "engine/crossing.hpp"
#include "media/ts_packet.hpp"
#include "test/plays.hpp"

namespace ramreel::plays {
namespace {

// The numbers, from 1, of the frames that go as the excess grows.
std::vector<size_t> order_of(std::string_view kinds) {
  const std::map<char, Grade> grades{{'I', {FrameKind::key, 0}},
                                     {'P', {FrameKind::reference, 1}},
                                     {'B', {FrameKind::disposable, 2}},
                                     {'e', {FrameKind::enhancement, 5}}};
  std::vector<Frame> frames;
  for (const char kind : kinds) frames.push_back({.grade = grades.at(kind), .bytes = 1});
  std::vector<size_t> order;
  while (choose_drops(frames, 1) == 0) {
    for (size_t at = 0; at < frames.size(); ++at) {
      if (frames[at].dropped && std::ranges::count(order, at + 1) == 0) order.push_back(at + 1);
    }
  }
  return order;
}

TEST_CASE("thinner: Taniguchi's order, B before P, and never I") {
  CHECK(order_of("BBBBBBBBBBBBBBB") == std::vector<size_t>{8, 4, 12, 2, 6, 10, 14, 1, 3, 5, 7, 9, 11, 13, 15});
  CHECK(order_of("IBBPBBPBBPBBPBB") == std::vector<size_t>{8, 12, 2, 6, 14, 3, 5, 9, 11, 15, 13, 10, 7, 4});
  CHECK(order_of("IePeBe") == std::vector<size_t>{6, 4, 2, 5, 3});
}

// The frames that are shown out of order become disposable.
Title title_of_three_layers(Random& random) {
  Title title = elementary_title(random);
  Ticks latest = -1;
  title.bytes.clear();
  for (Packet& packet : title.packets) {
    if (packet.pts < latest) packet.media[0] = 0x01;
    latest = std::max(latest, packet.pts);
    streams::append(title.bytes, packet.media);
  }
  return title;
}

Walker from_start(Store& store) {
  return {store, {store.table(1).rows().front().block, Block::kFirstRecord}, 0, Walker::kExactOnly, 1};
}

// Thins at changing rates up to `most`. Frames must go whole, and none without its references.
void check_thinning(Store& store, const Title& title, Random& random, unsigned least, unsigned most) {
  const auto thinner = Thinner::make(store, {1, title.format});
  thinner->restart(true);
  Walker walker = from_start(store);
  bool broken = false;
  std::map<Ticks, bool> sent;
  const Record* record = thinner->next(walker);
  for (const Packet& packet : title.packets) {
    const bool key = packet.media[0] == 0x65;
    const bool passed = record != nullptr && std::ranges::equal(record->media(), packet.media);
    REQUIRE((key ? passed : !(passed && broken)));
    if (!key) REQUIRE(sent.try_emplace(packet.pts, passed).first->second == passed);
    broken = !key && (broken || (!passed && packet.media[0] == 0x41));
    if (!passed) continue;
    thinner->take();
    walker.pass_record();
    thinner->set_rate(static_cast<double>(least + random() % (most - least)));
    record = thinner->next(walker);
  }
  const auto count = static_cast<size_t>(std::ranges::count(sent, true, &std::pair<const Ticks, bool>::second));
  CHECK((count > 0 && count < sent.size()));
}

TEST_CASE("thinner: at any rates, frames go whole, and none is sent without its references") {
  Random random(8);
  const Title title = title_of_three_layers(random);
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  Play(store, title, 1, 0, random).send(SIZE_MAX);
  for (int round = 0; round < 20; ++round) check_thinning(store, title, random, 0, 50'000);
}

TEST_CASE("peeling: any blocks may lose layers, outlast a restart so, and are made whole by a fill") {
  for (unsigned seed = 0; seed < 12; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    const Title title = title_of_three_layers(random);
    const Track track{1, title.format};
    const Scratch scratch;
    std::optional<Store> store(std::in_place, scratch.path(), 2 << 20);
    Play(*store, title, 1, 0, random).send(SIZE_MAX);
    const size_t whole_bytes = store->bytes(1);
    for (int count = 0; count < 4; ++count) {
      const Nanos from = 100ms * (random() % 95);
      evict(*store,
            {{&track, 1}, from, from + 1s, false, SIZE_MAX, false, true, {}, static_cast<uint8_t>(1 + random() % 2)});
    }
    const size_t blocks = store->blocks();
    store.emplace(scratch.path(), 2 << 20);
    REQUIRE((store->blocks() == blocks && store->bytes(1) < whole_bytes));
    REQUIRE(std::ranges::none_of(store->runs(1), [](const Run& run) { return run.first && run.last; }));
    REQUIRE(store->runs(1, 1).size() == 1);
    check_thinning(*store, title, random, 1'000'000, 2'000'000);

    Play(*store, title, 2, 0, random).send(SIZE_MAX);
    CHECK(std::ranges::none_of(store->table(1).rows(), [](const auto& row) { return row.block->thin(); }));
    CHECK(check_runs(*store, title));
  }
}

// What a sibling sends when it is asked for no disposable frames.
Title two_layers_of(const Title& title) {
  Title thin{.format = title.format};
  for (const Packet& packet : title.packets) {
    if (packet.media[0] == 0x65 && packet.media[1] == 0x88)
      thin.points.push_back({std::ssize(thin.packets), 0, packet.pts});
    if (packet.media[0] != 0x01) thin.packets.push_back(packet);
  }
  return thin;
}

// The packets of the lowest two layers, from the start and across runs.
std::vector<Stream> read_across(Store& store, const Track& track) {
  std::vector<Stream> packets;
  for (Walker walker = from_start(store);;) {
    for (; const Record* record = walker.peek(); walker.pass_record()) {
      const Bytes media = record->media();
      if (Grade{record->kind}.picture() && record->layer < 2) packets.emplace_back(media.begin(), media.end());
    }
    const auto crossing = crossing_from(store, track, walker.block(), 2);
    if (!crossing) return packets;
    walker = Walker(store, crossing->place, 0, Walker::kExactOnly, 2);
  }
}

TEST_CASE("thin fills: a viewer crosses between their runs and a whole one with nothing lost or repeated") {
  for (unsigned seed = 0; seed < 300; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    const Title title = title_of_three_layers(random);
    const Title thin = two_layers_of(title);
    const Scratch scratch;
    std::optional<Store> store(std::in_place, scratch.path(), 2 << 20);
    Play(*store, title, 1, 0, random).send(title.points[5].position + random() % 30);
    Play(*store, thin, 2, 4, random, 2).send(thin.points[12].position - thin.points[4].position + random() % 10);
    Play(*store, thin, 3, 11, random, 2).send(SIZE_MAX);
    store.emplace(scratch.path(), 2 << 20);
    CHECK(std::ranges::equal(read_across(*store, {1, title.format}), thin.packets, {}, {}, &Packet::media));
    CHECK(store->runs(1).size() == 1);

    Play(*store, title, 4, 0, random).send(SIZE_MAX);
    CHECK(std::ranges::none_of(store->table(1).rows(), [](const auto& row) { return row.block->thin(); }));
    CHECK(check_runs(*store, title));
  }
}

Stream thinned(const Title& title, double share) {
  Random random(1);
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  Play(store, title, 1, 0, random).send(SIZE_MAX);
  const auto thinner = Thinner::make(store, {1, title.format});
  thinner->restart(true);
  thinner->set_rate(share * static_cast<double>(title.bytes.size()) / 4);
  Stream stream;
  for (Walker walker = from_start(store); const Record* record = thinner->next(walker); walker.pass_record()) {
    const Bytes edited = thinner->take().payload;
    streams::append(stream, edited.empty() ? record->media() : edited);
  }
  return stream;
}

std::vector<uint64_t> clocks_of(Bytes stream) {
  std::vector<uint64_t> clocks;
  for (; !stream.empty(); stream = stream.subspan(kTsPacketBytes)) {
    if (const auto pcr = parse_ts_packet(stream.first(kTsPacketBytes)).pcr) clocks.push_back(*pcr);
  }
  return clocks;
}

// The hash of each picture and each stretch of sound, and whatever the decoder complains of.
std::multiset<std::string> decoded(Bytes stream) {
  std::istringstream text(
      streams::output_of("ffmpeg -v error -threads 1 -i - -fps_mode passthrough -f framemd5 - 2>&1", stream));
  std::multiset<std::string> lines;
  for (std::string line; std::getline(text, line);) {
    if (!line.starts_with('#')) lines.insert(line.substr(0, 2) + line.substr(line.rfind(' ') + 1));
  }
  return lines;
}

TEST_CASE(
    "thinner: a Transport Stream keeps its clock, counters and sound, with open groups too, and others pass whole") {
  for (const std::string& recipe : streams::video_recipes()) {
    CAPTURE(recipe);
    const Title title = system_title(recipe);
    if (!recipe.ends_with("mpegts")) {
      CHECK((thinned(title, 0.5) == title.bytes));
      continue;
    }
    CHECK((thinned(title, 10) == title.bytes));
    const auto whole = decoded(title.bytes);
    const auto sounds = [](const auto& lines) { return std::distance(lines.lower_bound("1,"), lines.end()); };
    for (const double share : {0.95, 0.8}) {
      const Stream stream = thinned(title, share);
      CHECK(streams::survey(stream).damaged == 0);
      CHECK(clocks_of(stream) == clocks_of(title.bytes));
      const auto some = decoded(stream);
      CHECK((std::ranges::includes(whole, some) && some.size() < whole.size() && sounds(some) == sounds(whole)));
    }
  }
}

}  // namespace
}  // namespace ramreel::plays
