#pragma once

#include <algorithm>
#include <cstdlib>
#include <vector>

#include "engine/fill.hpp"

namespace ramreel::fuzz {

using Piece = std::vector<uint8_t>;

// Every codec's reader, the key picture cutter, and a fill whose blocks are then sought in, thinned, peeled and
// cut out as a Transport Stream.
void media(Bytes input);
// RTP and its extension, the reorder buffer, the splitter, receiver reports and the deframer.
void packets(Bytes input);
// Adoption of a damaged store, and blocks that come back from a damaged disk.
void store(Bytes input);

inline void require(bool holds) {
  if (!holds) std::abort();
}

// A copy, so that the sanitizer sees any read past its end.
inline Piece take(Bytes& input, size_t count) {
  const Bytes piece = input.first(std::min(count, input.size()));
  input = input.subspan(piece.size());
  return {piece.begin(), piece.end()};
}

inline uint8_t take_byte(Bytes& input) { return input.empty() ? 0 : take(input, 1)[0]; }

struct Deaf final : Fill::Listener {
  void on_entry(Block& /*block*/) override {}
  void on_event(EventKind /*kind*/) override {}
};

inline void send(Fill& fill, Bytes media, uint32_t timestamp) {
  Piece packet(kRtpHeaderSize, 0);
  packet[0] = 0x80;
  store32(&packet[4], timestamp);
  packet.insert(packet.end(), media.begin(), media.end());
  fill.take(packet, 0, {});
}

}  // namespace ramreel::fuzz
