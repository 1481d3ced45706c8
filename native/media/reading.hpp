#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <tuple>

#include "media/timeline.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

enum class Codec : uint8_t {
  unknown,  // Cached, but with no random access points.
  audio,    // Every frame is a random access point.
  h264,
  h265,
  mpeg4_visual,
  mpeg2_video,
  jpeg,
  system,  // An MPEG Transport or Program Stream: a run of bytes that may be cut anywhere.
};

struct MediaFormat {
  Codec codec = Codec::unknown;
  uint32_t clock_rate = 90'000;
  // The description holds no parameter sets, so a decoder can start only where the stream repeats them.
  bool parameters_in_band = false;
};

// What a packet carries. The numbers are stored. System streams use only the first two.
enum class FrameKind : uint8_t {
  other,
  key,          // A key picture's own data.
  reference,    // A picture that later ones may refer to.
  disposable,   // A picture that none refers to.
  parameters,   // Parameter sets, and no picture data.
  enhancement,  // More detail for a picture that can be shown without it.
};

// Nothing in a layer refers to a higher one. Layer 0, the base, has key pictures and all that is not a picture.
constexpr uint8_t kMaxLayers = 8;

struct Grade {
  FrameKind kind = FrameKind::other;
  uint8_t layer = 0;

  bool picture() const { return kind != FrameKind::other && kind != FrameKind::parameters; }
  // What goes together counts as the most needed of its parts.
  void merge(Grade part) {
    if (!picture() || std::tie(part.layer, part.kind) < std::tie(layer, kind)) *this = part;
  }
};

// What one payload says about its place in the media. Times count from the first payload that the reader saw.
struct Reading {
  Ticks send = 0;  // When the payload is due on the wire. Never decreases.
  Ticks pts = 0;   // In a system stream: the key picture's PTS if `access` is set, otherwise equal to `send`.
  FrameKind kind = FrameKind::other;
  uint8_t layer = 0;

  // Set once per random access point, on the payload that proves it: where a decoder should start, in media bytes
  // from this payload's first. It is negative when the access unit, PES packet or pack began in an earlier payload.
  std::optional<int32_t> access;

  // The rest is for system streams only.
  std::optional<uint64_t> clock;  // The stream's own 33-bit clock at `send`, once a PCR or SCR has been seen.
  Bytes landmark;                 // A PCR or SCR field that lies wholly in this payload: bytes that do not recur.
  bool discontinuity = false;     // `clock` jumped here; `send` carries on smoothly.
  bool damaged = false;           // Bytes seem to be missing, repeated or out of order here or shortly before.
  bool end = false;               // The payload finishes with a program end code.
};

// Follows one bitstream, payload by payload, in sending order.
class Reader {
 public:
  virtual ~Reader() = default;

  // `media` excludes the RTP header, its extension and its padding. System streams ignore `rtp_timestamp`.
  virtual Reading read(Bytes media, uint32_t rtp_timestamp) = 0;
};

std::unique_ptr<Reader> make_reader(const MediaFormat& format);

}  // namespace ramreel
