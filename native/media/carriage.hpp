#pragma once

#include <vector>

#include "media/reading.hpp"

namespace ramreel {

// How an RTP track's payloads are put into a Transport Stream.
enum class CarriageKind : uint8_t {
  none,        // The track is left out.
  system,      // It is a Transport Stream already.
  video,       // H.264 or H.265, which gets start codes.
  aac,         // RFC 3640. Each frame gets an ADTS header.
  latm,        // RFC 6416, with its configuration in the description. Each frame gets an ADTS header.
  mpeg_audio,  // RFC 2250.
};

struct Carriage {
  static constexpr size_t kAdtsHeaderBytes = 7;

  CarriageKind kind = CarriageKind::none;
  // For video, the description's parameter sets, with start codes. For AAC, an ADTS header whose length is zero.
  std::vector<uint8_t> config{};
  // The bits in RFC 3640's AU headers: of the size, which comes first, and of the whole first and each later header.
  uint8_t size_bits = 0;
  uint8_t first_header_bits = 0;
  uint8_t later_header_bits = 0;
  Nanos delay{};  // Added to the track's times.

  bool sound() const { return kind > CarriageKind::video; }
  void carry(Archive& archive) { archive(kind, config, size_bits, first_header_bits, later_header_bits, delay); }
};

// Turns the RTP payloads of sound that bear one timestamp into the payload of one PES packet.
class SoundFrames {
 public:
  // What the length of a PES packet can tell.
  static constexpr size_t kMaxBytes = 0xFFFF - 8;

  // It empties `out`, and writes at most kMaxBytes there.
  SoundFrames(const Carriage& carriage, std::vector<uint8_t>& out) : carriage_(carriage), out_(out) { out.clear(); }

  void take(Bytes media);
  // Leaves out a last frame of which a part is missing.
  Bytes whole() const { return Bytes(out_).first(missing_ > 0 ? frame_at_ : out_.size()); }

 private:
  void take_aac(Bytes media);
  void take_latm(Bytes media);
  bool begin_frame(size_t size);
  // Returns the bytes that are not of the present frame.
  Bytes continue_frame(Bytes bytes);

  const Carriage& carriage_;
  std::vector<uint8_t>& out_;
  size_t frame_at_ = 0;
  size_t missing_ = 0;
};

}  // namespace ramreel
