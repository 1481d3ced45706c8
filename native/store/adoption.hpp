#pragma once

#include <vector>

#include "store/block.hpp"
#include "store/mapping.hpp"

namespace ramreel {

// What a start found in the store's file.
struct Adoption {
  size_t adopted = 0;
  size_t torn = 0;     // Still being written when the last process ended.
  size_t corrupt = 0;  // Changed since they were sealed, or cut off with the end of the file.
  size_t surplus = 0;  // Sound, but the store is now too small for them.
};

// Finds the sound blocks that an earlier process left, makes them fit the mapping's new size, and trims it. They come
// in order of address, with no links. A kill at any point leaves a file that can be adopted again.
std::vector<Block*> adopt(Mapping& mapping, Adoption& findings);

}  // namespace ramreel
