#include "store/block.hpp"

#include <array>
#include <bit>
#include <cstring>

namespace ramreel {

uint64_t Block::digest() const {
  // Every step is reversible, so no single changed word can go unseen. Four chains keep the multiplier busy.
  const auto mix = [](uint64_t state, uint64_t word) { return std::rotl(state ^ word, 29) * 0x9E37'79B9'7F4A'7C15; };
  std::array<uint64_t, 4> chains{bitstream, end, layer, clock};
  std::array<uint64_t, 4> words{};
  const auto absorb = [&] {
    for (size_t chain = 0; chain < chains.size(); ++chain) chains[chain] = mix(chains[chain], words[chain]);
  };

  const auto* bytes = reinterpret_cast<const uint8_t*>(this);
  size_t at = kFirstRecord;
  for (; at + sizeof words <= end; at += sizeof words) {
    std::memcpy(words.data(), bytes + at, sizeof words);
    absorb();
  }
  words = {};
  std::memcpy(words.data(), bytes + at, end - at);
  absorb();
  return mix(mix(mix(mix(0, chains[0]), chains[1]), chains[2]), chains[3]);
}

}  // namespace ramreel
