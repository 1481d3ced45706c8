#include "store/label.hpp"

#include <array>
#include <bit>
#include <cstring>

namespace ramreel {

uint64_t digest(Bytes bytes) {
  // Every step is reversible, so no single changed word can go unseen. Four chains keep the multiplier busy.
  const auto mix = [](uint64_t state, uint64_t word) { return std::rotl(state ^ word, 29) * 0x9E37'79B9'7F4A'7C15; };
  std::array<uint64_t, 4> chains{bytes.size(), 1, 2, 3};
  std::array<uint64_t, 4> words{};
  const auto absorb = [&] {
    chains = {mix(chains[0], words[0]), mix(chains[1], words[1]), mix(chains[2], words[2]), mix(chains[3], words[3])};
  };

  size_t at = 0;
  for (; at + sizeof words <= bytes.size(); at += sizeof words) {
    std::memcpy(words.data(), bytes.data() + at, sizeof words);
    absorb();
  }
  words = {};
  std::memcpy(words.data(), bytes.data() + at, bytes.size() - at);
  absorb();
  return mix(mix(mix(mix(0, chains[0]), chains[1]), chains[2]), chains[3]);
}

}  // namespace ramreel
