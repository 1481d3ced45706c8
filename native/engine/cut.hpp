// Cuts stretches of Transport Stream out of the store, for HLS and for clips.
#pragma once

#include <vector>

#include "engine/remuxer.hpp"
#include "engine/seek.hpp"

namespace ramreel {

struct Cut {
  static constexpr size_t kMaxBytes = 128 << 20;

  struct Lane {
    Track track;
    Carriage carriage;
  };

  std::vector<Lane> lanes;  // The first leads.
  // Each end is moved back to the lead's last key frame, if there is one within its reach. So two cuts that name the
  // same time and reach meet exactly. Times count by sending in a Transport Stream, and by presentation otherwise.
  Nanos from{};
  Nanos from_reach{};
  Nanos to{};
  Nanos to_reach{};
  bool live = false;
  // The `state` of the previous cutting, if this one continues it. Without it, the result can be played alone.
  std::optional<Bytes> state{};
};

struct Cutting {
  std::vector<uint8_t> packets;
  std::vector<uint8_t> state{};  // Continuity counters and decode times.
};

// Nothing if the lead's stretch is not held, or too little before it to tell where it begins. Throws if it is too
// large.
std::optional<Cutting> cut(Store& store, const Cut& cut);

// The packets of the last PAT and PMT before a place in a Transport Stream, unless the stream repeats them right there.
std::vector<uint8_t> tables_before(Store& store, const Place& place);

}  // namespace ramreel
