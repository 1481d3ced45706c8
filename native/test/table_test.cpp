#include "store/table.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <list>
#include <random>

namespace ramreel {
namespace {

// A block with its first record where Block::from looks for it.
struct OneRecord {
  Block block;
  Record record{};
};

Ticks random_time(std::mt19937& random, unsigned shape) {
  const auto near = static_cast<Ticks>(random() % 200) - 100;
  if (shape == 0) return near / 10;           // Many blocks start together.
  if (shape == 1) return near * 90'000;       // An even spread.
  return near * (Ticks{1} << random() % 40);  // Holes of every size.
}

TEST_CASE("table: look-ups equal a plain search, however the blocks are spread") {
  for (unsigned seed = 0; seed < 9; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    Table table;
    std::list<OneRecord> blocks;
    for (int step = 0; step < 400; ++step) {
      if (blocks.empty() || random() % 3 != 0) {
        table.insert(blocks.emplace_back(OneRecord{{.base = random_time(random, seed % 3)}}).block);
      } else {
        const auto victim = std::next(blocks.begin(), static_cast<ptrdiff_t>(random() % blocks.size()));
        table.erase(victim->block);
        blocks.erase(victim);
      }

      const Ticks from = random_time(random, seed % 3);
      const Ticks to = random_time(random, seed % 3);
      size_t rank = 0;
      std::vector<const Block*> expected;
      for (const OneRecord& each : blocks) {
        rank += each.block.base <= to;
        if (each.block.base >= from && each.block.base <= to) expected.push_back(&each.block);
      }
      std::stable_sort(expected.begin(), expected.end(), [](auto* a, auto* b) { return a->base < b->base; });

      REQUIRE(table.rows().size() == blocks.size());
      REQUIRE(table.rank(to) == rank);
      REQUIRE(std::ranges::equal(table.starting(from, to), expected, {}, &Table::Row::block));
    }
  }
}

}  // namespace
}  // namespace ramreel
