#pragma once

#include <cstdint>
#include <type_traits>

#include "packet/bytes.hpp"

namespace ramreel {

// Any changed word changes it.
uint64_t digest(Bytes bytes);

// All that outlives the process of a block's header. It names no offset, so a block can move, in RAM or to disk.
// This is part of both formats: see docs/storage.md.
struct Label {
  enum Flag : uint8_t { kSealed = 1, kAccess = 2, kFirst = 4, kLast = 8, kSurveyed = 16, kTainted = 32, kNote = 64 };

  uint64_t serial = 0;
  uint64_t sequel = 0;
  uint64_t checksum = 0;  // Of the records.
  uint64_t clock = 0;
  int64_t base = 0;
  int64_t step = 0;
  uint32_t bitstream = 0;
  uint32_t end = 0;
  uint32_t entry = 0;
  uint32_t next_entry = 0;
  int32_t last_send = 0;
  uint16_t layers = 0;  // Zero for all.
  uint16_t flags = 0;
  uint64_t check = 0;  // Of the fields above.

  uint64_t expected_check() const {
    return digest({reinterpret_cast<const uint8_t*>(this), sizeof *this - sizeof check});
  }
  bool intact() const { return check == expected_check(); }
  bool has(Flag flag) const { return (flags & flag) != 0; }
};
static_assert(sizeof(Label) == 80 && std::has_unique_object_representations_v<Label>);

}  // namespace ramreel
