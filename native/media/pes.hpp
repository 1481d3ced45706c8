#pragma once

#include <optional>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

constexpr size_t kPesPrefixBytes = 6;  // Start code, stream id and length.
constexpr size_t kPtsOffset = 9;       // In an MPEG-2 header.
constexpr size_t kStampBytes = 5;
constexpr size_t kMaxPesHeaderBytes = 9 + 255;
constexpr uint8_t kPrivateStream1 = 0xBD;

constexpr bool is_video_stream(uint8_t id) { return id >> 4 == 0xE; }
constexpr bool is_audio_stream(uint8_t id) { return id >> 5 == 0b110; }
inline bool has_start_code(Bytes bytes) { return bytes.size() >= 4 && load32(bytes.data()) >> 8 == 1; }

struct Stamps {
  uint64_t pts = 0;
  uint64_t dts = 0;  // Equal to the PTS where the stream gives none.

  void carry(Archive& archive) { archive(pts, dts); }
};

struct PesHeader {
  size_t size = 0;
  std::optional<Stamps> stamps;
};

// A PTS, a DTS or an MPEG-1 SCR: 33 bits in five bytes.
inline uint64_t load_stamp(const uint8_t* at) {
  return (uint64_t{at[0]} >> 1 & 7) << 30 | uint64_t{load16(at + 1)} >> 1 << 15 | load16(at + 3) >> 1;
}

// The reverse: 33 bits in three runs, each followed by a marker.
constexpr uint64_t marked_stamp(uint64_t time) {
  return (time >> 30 & 7) << 33 | (time >> 15 & 0x7FFF) << 17 | (time & 0x7FFF) << 1 | 0x1'0001'0001;
}

// Reads an MPEG-1 or MPEG-2 header. Empty if it is broken or not all there.
std::optional<PesHeader> parse_pes_header(Bytes packet);

}  // namespace ramreel
