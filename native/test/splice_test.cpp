// Fills that start anywhere, overlap, lose packets and stop at random must leave only true runs in the store.
#include "test/plays.hpp"

namespace ramreel::plays {
namespace {

void exercise(const Title& title, unsigned seed) {
  CAPTURE(seed);
  Random random(seed);
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  FillId last_id = 0;
  {
    std::list<Play> plays;
    for (int step = 0; step < 120; ++step) {
      do_something(store, title, plays, last_id, random);
      if (step % 10 == 0) check_runs(store, title);
    }
  }
  {
    Play clean(store, title, ++last_id, 0, random);
    clean.send(SIZE_MAX);
    CHECK(check_runs(store, title));
    REQUIRE(clean.follower);
    CHECK(read_on(std::move(*clean.follower), title).to == title.bytes.size());
  }
  store.drop_bitstream(1);
  CHECK(store.pins() == 0);
  CHECK(store.blocks() == 0);
}

TEST_CASE("any mix of elementary fills leaves true runs, and one clean play makes them whole") {
  Random random(1);
  const Title title = elementary_title(random);
  for (unsigned seed = 0; seed < 60; ++seed) exercise(title, seed);
}

TEST_CASE("the same for Transport and Program Streams, cut differently on every play") {
  for (const char* format : {"mpegts", "vob"}) {
    const Title title = system_title(std::string("-c:v mpeg2video -bf 2 -q:v 2 -f ") + format);
    for (unsigned seed = 0; seed < 30; ++seed) exercise(title, seed);
  }
}

TEST_CASE("a title is stored once, however often it is fetched") {
  Random random(2);
  const Title title = elementary_title(random);
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  Play(store, title, 1, 0, random).send(SIZE_MAX);
  const size_t once = store.used_bytes();
  for (FillId id = 2; id < 8; ++id) Play(store, title, id, id, random).send(SIZE_MAX);
  CHECK(store.used_bytes() == once);
}

TEST_CASE("other content at the same time is reported, and never joined") {
  Random random(3);
  const Title original = elementary_title(random);
  const Title remake = elementary_title(random);
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  Play(store, original, 1, 0, random).send(300);

  Play sequel(store, remake, 2, 7, random);
  sequel.send(SIZE_MAX);

  CHECK(sequel.mismatches == 1);
  const auto runs = store.runs(1);
  CHECK(std::ranges::none_of(runs, [](const Run& run) { return run.first && run.last; }));
}

TEST_CASE("a seek lands on the first byte of the last random access point, across blocks and splices") {
  Random random(4);
  const Title title = system_title("-c:v mpeg2video -bf 2 -q:v 2 -f vob");
  const Scratch scratch;
  Store store(scratch.path(), 4 << 20);
  Play(store, title, 1, title.points.size() / 2, random).send(SIZE_MAX);
  Play(store, title, 2, 0, random).send(SIZE_MAX);

  const Seeker seeker(store, {1, title.format}, Seeker::By::presentation, false);
  for (const streams::Point& point : title.points) {
    const auto access = seeker.locate(point.pts + 100);
    REQUIRE(access);
    CHECK(access->stamp == point.stamp);
    const bool first = point == title.points.front();
    CHECK(read_on({store, access->entry, 0}, title).from == static_cast<size_t>(first ? 0 : point.position));
  }
}

}  // namespace
}  // namespace ramreel::plays
