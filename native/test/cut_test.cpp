#include "engine/cut.hpp"

#include "engine/group_monitor.hpp"
#include "test/plays.hpp"

namespace ramreel::plays {
namespace {

// Cuts a whole title at random times, and joins the cuttings.
Stream cut_in_pieces(Store& store, const Title& title, CarriageKind kind, Random& random) {
  const Stream sets{0, 0, 0, 1, 0x67, 0x42, 0x00, 0x1E, 0x80, 0, 0, 0, 1, 0x68, 0xCE, 0x38, 0x80};
  Stream joined;
  std::optional<Stream> state;
  Nanos from{};
  for (Nanos reach{}; from < 20s;) {
    const Nanos to = from > 3s ? 20s : from + 600ms + 1ms * (random() % 1500);
    const Nanos to_reach = to == 20s ? 0s : to - from;
    const auto cutting = cut(store, {{{{1, title.format}, {kind, sets}}}, from, reach, to, to_reach, false, state});
    REQUIRE(cutting);
    streams::append(joined, cutting->packets);
    state = cutting->state;
    reach = to_reach;
    from = to;
  }
  return joined;
}

TEST_CASE("cut: the cuttings of a Transport Stream meet exactly") {
  const Title title = system_title(streams::video_recipes().front());
  for (unsigned seed = 0; seed < 10; ++seed) {
    Random random(seed);
    const Scratch scratch;
    Store store(scratch.path(), 16 << 20);
    Play(store, title, 1, 0, random).send(SIZE_MAX);
    CHECK(std::ranges::equal(cut_in_pieces(store, title, CarriageKind::system, random), title.bytes));
  }
}

TEST_CASE("cut: remuxed cuttings make one stream, with every key frame at its time and unbroken counters") {
  for (unsigned seed = 0; seed < 5; ++seed) {
    Random random(seed);
    const Title title = elementary_title(random);
    const Scratch scratch;
    Store store(scratch.path(), 16 << 20);
    Play(store, title, 1, 0, random).send(SIZE_MAX);

    const Stream joined = cut_in_pieces(store, title, CarriageKind::video, random);

    GroupMonitor monitor;
    monitor.check(joined);
    CHECK(monitor.counts().continuity_errors == 0);
    const auto points = streams::survey(joined).points;
    REQUIRE(points.size() == title.points.size());
    for (size_t at = 0; at < points.size(); ++at) CHECK(points[at].pts - points[0].pts == title.points[at].pts);
  }
}

TEST_CASE("decode times: they rise, and no picture is shown before it is decoded") {
  for (unsigned seed = 0; seed < 200; ++seed) {
    Random random(seed);
    const size_t depth = random() % 5;
    DecodeTimes times;
    times.begin(depth, 0, 3600);
    // No picture has more than `depth` others that are decoded before it and shown after it.
    std::vector<Ticks> stamps(depth + 1);
    for (Ticks next = 0, last = INT64_MIN; next < 100 * 3600;) {
      for (Ticks& stamp : stamps) stamp = next += 3600;
      std::ranges::shuffle(stamps, random);
      for (const Ticks pts : stamps) {
        const Ticks dts = times.next(pts);
        REQUIRE((dts <= pts && dts > std::exchange(last, dts)));
      }
    }
  }
}

TEST_CASE("sound frames: each AAC frame gets a header with its length, also when it comes in two payloads") {
  const Carriage aac{CarriageKind::aac, {0xFF, 0xF1, 0x4C, 0x40, 0, 0x1F, 0xFC}, 13, 16, 16};
  const Carriage latm{CarriageKind::latm, aac.config};
  const auto frames_of = [](const Carriage& carriage, const std::vector<Stream>& payloads) {
    Stream out;
    SoundFrames frames(carriage, out);
    for (const Stream& payload : payloads) frames.take(payload);
    return Stream(frames.whole().begin(), frames.whole().end());
  };
  const Stream three{0xFF, 0xF1, 0x4C, 0x40, 1, 0x5F, 0xFC, 7, 8, 9};
  CHECK(frames_of(aac, {{0, 16, 0, 3 << 3, 7, 8, 9}}) == three);
  CHECK(frames_of(aac, {{0, 16, 0, 3 << 3, 7}, {0, 16, 0, 3 << 3, 8, 9}}) == three);
  CHECK(frames_of(aac, {{0, 16, 0, 3 << 3, 7}}).empty());
  CHECK(frames_of(latm, {{3, 7, 8, 9}}) == three);
}

}  // namespace
}  // namespace ramreel::plays
