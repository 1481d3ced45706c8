#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <tuple>

#include "media/timeline.hpp"
#include "os/archive.hpp"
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

// One `parameter_set_digest` for each set in a description, and then zeros.
using ParameterSetDigests = std::array<uint32_t, 8>;

struct MediaFormat {
  Codec codec = Codec::unknown;
  uint32_t clock_rate = 90'000;
  // The description holds no parameter sets, so a decoder can start only where the stream repeats them.
  bool parameters_in_band = false;
  ParameterSetDigests parameter_sets{};  // With none, the sets in the stream are taken to be those described.
  bool single_nal_units = false;         // H.264 in packetization mode 0, which forbids fragments (RFC 6184).
  bool decoding_order_numbers = false;   // H.265 payloads have DONL and DOND fields (RFC 7798).

  void carry(Archive& archive) {
    archive(codec, clock_rate, parameters_in_band, parameter_sets, single_nal_units, decoding_order_numbers);
  }
};

// How packets come from a source. A thin link can hold a TCP stream back without limit, but not datagrams.
enum class Delivery : uint8_t { stream, datagrams };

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

  void carry(Archive& archive) { archive(kind, layer); }
};

// What one payload says about its place in the media. Times count from the first payload that the reader saw.
struct Reading {
  Ticks send = 0;  // When the payload is due on the wire. Never decreases.
  Ticks pts = 0;   // In a system stream: the key picture's PTS if `access` is set, otherwise equal to `send`.
  FrameKind kind = FrameKind::other;
  uint8_t layer = 0;
  // The stream's clock leapt here or runs at the wrong rate, so the origin may count later positions differently.
  bool retimed = false;

  // Set once per random access point, on the payload that proves it: where a decoder should start, in media bytes
  // from this payload's first. It is negative when the access unit, PES packet or pack began in an earlier payload.
  std::optional<int32_t> access;

  // The rest is for system streams only.
  std::optional<uint64_t> clock;  // The stream's own 33-bit clock at `send`, once the stream has told it.
  Bytes landmark;                 // Bytes of this payload that do not recur: a PCR, an SCR, or for want of them a PTS.
  bool discontinuity = false;     // `clock` jumped here; `send` carries on smoothly.
  bool damaged = false;           // Bytes seem to be missing, repeated or out of order here or shortly before.
  bool end = false;               // The payload finishes with a program end code.
  bool scrambled = false;         // This payload of a Transport Stream, or an earlier one, has scrambled packets.

  void carry(Archive& archive) {
    archive(send, pts, kind, layer, retimed, access, clock, discontinuity, damaged, end, scrambled);
  }
};

// Follows one bitstream, payload by payload, in sending order.
class Reader {
 public:
  virtual ~Reader() = default;

  // `media` excludes the RTP header, its extension and its padding. A bare stream's `rtp_timestamp` is 0.
  // `arrival` counts from any zero, and is absent if the source is not paced.
  Reading read(Bytes media, uint32_t rtp_timestamp, std::optional<Nanos> arrival = std::nullopt) {
    return read_payload(media, rtp_timestamp, arrival);
  }

  // The source was paused, so the time until the next payload arrives means nothing.
  virtual void resume() = 0;
  virtual void carry(Archive& archive) = 0;

 private:
  virtual Reading read_payload(Bytes media, uint32_t rtp_timestamp, std::optional<Nanos> arrival) = 0;
};

std::unique_ptr<Reader> make_reader(const MediaFormat& format, Delivery delivery = Delivery::stream);

}  // namespace ramreel
