#include "store/arena.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <random>
#include <string>
#include <vector>

namespace ramreel {
namespace {

constexpr size_t kGrain = Arena::kGrain;
constexpr Extent kWhole{4096, 1024 * kGrain};

// One character for each grain: '.' if it is free.
class Grains {
 public:
  void mark(Extent extent, char was, char now) {
    REQUIRE(extent.offset >= kWhole.offset);
    REQUIRE((extent.offset | extent.size) % kGrain == 0);
    const size_t first = (extent.offset - kWhole.offset) / kGrain;
    const size_t count = extent.size / kGrain;
    REQUIRE(map_.substr(first, count) == std::string(count, was));
    map_.replace(first, count, count, now);
  }

  bool has_room(size_t size) const {
    return map_.find(std::string((size + kGrain - 1) / kGrain, '.')) != std::string::npos;
  }
  size_t free_bytes() const { return std::count(map_.begin(), map_.end(), '.') * kGrain; }

 private:
  std::string map_ = std::string(kWhole.size / kGrain, '.');
};

TEST_CASE("arena: extents never overlap, room is refused only when there is none, and every byte returns") {
  std::mt19937 random(1);
  Arena arena(kWhole);
  Grains grains;
  std::vector<Extent> taken;
  int refusals = 0;
  for (int step = 0; step < 5000; ++step) {
    CAPTURE(step);
    if (taken.empty() || random() % 2 == 0) {
      const size_t least = 1 + random() % 8000;
      const size_t wanted = least + random() % 30'000;
      const auto found = arena.take(least, wanted);
      REQUIRE(found.has_value() == grains.has_room(least));
      refusals += !found;
      if (!found) continue;
      REQUIRE(found->size >= (grains.has_room(wanted) ? wanted : least));
      REQUIRE(found->size < wanted + kGrain);
      grains.mark(*found, '.', '#');
      taken.push_back(*found);
    } else {
      // All of an extent, or its tail, as when a block is sealed.
      Extent& extent = taken[random() % taken.size()];
      const size_t kept = random() % 4 == 0 ? random() % (extent.size / kGrain + 1) * kGrain : 0;
      const Extent tail{extent.offset + kept, extent.size - kept};
      arena.release(tail);
      grains.mark(tail, '#', '.');
      extent.size = kept;
      std::erase_if(taken, [](Extent other) { return other.size == 0; });
    }
    REQUIRE(arena.free_bytes() == grains.free_bytes());
  }
  CHECK(refusals > 0);

  for (const Extent extent : taken) arena.release(extent);
  CHECK(arena.usable_bytes() == kWhole.size);
  CHECK(arena.take(kWhole.size, kWhole.size).has_value());
}

TEST_CASE("arena: the closest fit goes first, and crumbs count only once they join") {
  Arena arena({0, 64 << 10});
  arena.release({100 << 10, 10 << 10});
  CHECK(arena.usable_bytes() == 64 << 10);
  arena.release({110 << 10, 10 << 10});
  CHECK(arena.usable_bytes() == 84 << 10);
  CHECK(arena.take(1, 15 << 10).value_or(Extent{}).offset == 100 << 10);
  CHECK(arena.usable_bytes() == 64 << 10);
  CHECK(arena.free_bytes() == 69 << 10);
}

}  // namespace
}  // namespace ramreel
