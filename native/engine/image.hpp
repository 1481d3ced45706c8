#pragma once

#include <optional>
#include <vector>

#include "engine/piece.hpp"
#include "store/store.hpp"

namespace ramreel {

// A sealed block outside the store: its label, and then its records.
struct Image {
  Label label;
  Bytes records;

  static std::vector<uint8_t> bytes_of(const Block& block);
  // Nothing if any of it has changed.
  static std::optional<Image> read(Bytes bytes);
};

enum class Restored : uint8_t { placed, superseded, no_room };

// Puts a block back, and links it to the neighbours that it had.
Restored restore(Store& store, const Track& track, const Image& image);

}  // namespace ramreel
