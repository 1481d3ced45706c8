#include "packet/checksum.hpp"

#include <doctest/doctest.h>

#include <random>
#include <vector>

#include "test/plain_sum.hpp"

namespace ramreel {
namespace {

TEST_CASE("checksum: the example of RFC 1071") {
  CHECK(ones_sum(std::vector<uint8_t>{0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7}) == 0xDDF2);
}

TEST_CASE("checksum: carries go round until none is left") {
  CHECK(fold(0) == 0);
  CHECK(fold(0xFFFF) == 0xFFFF);
  CHECK(fold(0x1'FFFF) == 1);
  CHECK(fold(~uint64_t{0}) == 0xFFFF);
  CHECK(ones_sum(std::vector<uint8_t>(65'535, 0xFF)) == 0xFF00);
}

TEST_CASE("checksum: equal to the plain sum at any length and alignment") {
  std::mt19937 random(1071);
  for (size_t size = 0; size < 1600; ++size) {
    const size_t misalignment = random() % 8;
    const std::vector<uint8_t> buffer = random_bytes(random, misalignment + size);
    const Bytes bytes = Bytes{buffer}.subspan(misalignment);
    CAPTURE(size);
    REQUIRE(ones_sum(bytes) == plain_sum(bytes));
  }
}

TEST_CASE("each way of summing that this processor has agrees with the plain one, at any length and alignment") {
  std::mt19937 random(2);
  std::vector<uint8_t> bytes(66'000, 0xFF);
  for (const Adder& adder : adders()) {
    for (int round = 0; adder.supported && round < 300; ++round) {
      const Bytes part = Bytes(bytes).subspan(random() % 64, round % 50 == 0 ? 65'535 : random() % 1500);
      REQUIRE(ones_sum(part, adder) == plain_sum(part));
      for (int change = 0; change < 50; ++change) bytes[random() % 1600] = random();
    }
  }
}

}  // namespace
}  // namespace ramreel
