#include "engine/spool.hpp"

#include <doctest/doctest.h>

#include <vector>

namespace ramreel {
namespace {

TEST_CASE("spool: a packet that does not fit is refused, and those before it are kept") {
  Spool spool;
  const std::vector<uint8_t> packet(60'000, 7);
  size_t kept = 0;
  while (spool.push(packet)) REQUIRE(++kept < 1000);
  for (; kept > 0; --kept) CHECK(std::ranges::equal(spool.pop(), packet));
  CHECK(spool.empty());
  CHECK(spool.push(packet));
}

TEST_CASE("spool: a gap can be marked however full it is") {
  Spool spool;
  const std::vector<uint8_t> packet(1022);  // With their lengths, such packets could fill it to the last byte.
  size_t kept = 0;
  while (spool.push(packet)) ++kept;
  spool.mark_gap();
  for (; kept > 0; --kept) spool.pop();
  REQUIRE_FALSE(spool.empty());
  CHECK(spool.pop().empty());
}

}  // namespace
}  // namespace ramreel
