#pragma once

#include <optional>

#include "engine/piece.hpp"
#include "engine/walker.hpp"

namespace ramreel {

// Runs cannot be spliced if either is thin, so a viewer who takes thin blocks steps across from one to the other.
struct Crossing {
  Place place;
  bool exact;  // No frame is left out that the thinner of the two would have held.
};

// Where another run, with at least `layers`, goes on from the end of a block.
std::optional<Crossing> crossing_from(Store& store, const Track& track, const Block& block, uint8_t layers);

}  // namespace ramreel
