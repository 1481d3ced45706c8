#include "engine/pacer.hpp"

#include <doctest/doctest.h>

#include <vector>

#include "engine/tempo.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

constexpr Instant kStart{1000s};

struct Diary final : Task {
  void run(Instant now) override { runs.push_back((now - kStart) / 1ms); }
  std::vector<int64_t> runs;
};

TEST_CASE("a task runs once, at its time, unless it is gone by then") {
  Pacer pacer(kStart);
  Diary moved;
  Diary far;
  pacer.schedule(moved, kStart + 30ms);
  pacer.schedule(moved, kStart + 4500us);
  pacer.schedule(far, kStart + 1h);
  {
    Diary gone;
    pacer.schedule(gone, kStart + 2ms);
  }
  CHECK(pacer.next_due() == kStart + 5ms);
  for (Instant now = kStart; now < kStart + 100ms; now += 1ms) pacer.run(now);
  CHECK(moved.runs == std::vector<int64_t>{5});
  CHECK(far.runs.empty());

  // After a long hold-up nothing is skipped.
  pacer.run(kStart + 2h);
  CHECK(far.runs.size() == 1);
  CHECK(!pacer.next_due());
}

TEST_CASE("a fast start sends 2 s in half a second, and keeps that lead") {
  Tempo tempo;
  tempo.start({.pace = 1, .fast_length = 2s, .fast_factor = 4}, 10s, kStart);
  CHECK(tempo.due(11s) == kStart + 250ms);
  CHECK(tempo.due(15s) == kStart + 3500ms);
  CHECK(tempo.media_at(kStart + 250ms) == 11s);
  CHECK(tempo.media_at(kStart + 3500ms) == 15s);

  tempo.align(15s, kStart + 9s);
  CHECK(tempo.due(16s) == kStart + 10s);
}

}  // namespace
}  // namespace ramreel
