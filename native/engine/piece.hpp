#pragma once

#include "media/reading.hpp"
#include "os/archive.hpp"
#include "store/block.hpp"

namespace ramreel {

// More than any block lasts.
constexpr Nanos kLongestBlock = std::chrono::seconds(3);

// One track of one title.
struct Track {
  BitstreamId bitstream = 0;
  MediaFormat format;

  bool system() const { return format.codec == Codec::system; }
  Ticks ticks(Nanos time) const { return to_ticks(time, format.clock_rate); }
  Nanos nanos(Ticks time) const { return to_nanos(time, format.clock_rate); }

  void carry(Archive& archive) { archive(bitstream, format); }
};

// A packet on its way into the store, or part of one where a system stream is cut at a splice.
struct Piece {
  std::optional<RtpHeader> rtp;
  Bytes payload;
  Bytes media;
  Reading reading;
  uint8_t traffic_class = 0;
  bool streamed = false;
  bool has_replay_extension = false;

  Piece first(size_t count) const {
    Piece part = *this;
    if (count < media.size()) part.payload = part.media = media.first(count);
    return part;
  }

  Piece after(size_t count) const {
    Piece part = *this;
    if (count == 0) return part;
    part.payload = part.media = media.subspan(count);
    part.reading.landmark = {};
    if (part.reading.access) *part.reading.access -= static_cast<int32_t>(count);
    return part;
  }
};

}  // namespace ramreel
