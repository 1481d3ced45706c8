#include "media/audio_continuity.hpp"

#include <algorithm>

#include "media/pes.hpp"

namespace ramreel {
namespace {

constexpr size_t kHeaderBytes = 6;
constexpr int kHopsToTrust = 4;  // Audio data can imitate a header, but not several in a chain.

// `count` bits of the header, from bit `first`.
size_t field(uint64_t header, size_t first, size_t count) {
  return header >> (kHeaderBytes * 8 - first - count) & ((1U << count) - 1);
}

size_t mpeg_frame_bytes(uint64_t header) {
  using Rates = std::array<uint16_t, 15>;
  static constexpr std::array<Rates, 5> kKilobits{{
      {0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448},  // MPEG-1, layers I to III.
      {0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384},
      {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320},
      {0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256},  // MPEG-2, layer I and the others.
      {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
  }};
  static constexpr std::array<size_t, 3> kHertz{44'100, 48'000, 32'000};
  const size_t version = field(header, 11, 2);
  const size_t layer = 4 - field(header, 13, 2);
  if (layer == 4) return version >= 2 ? field(header, 30, 13) : 0;  // ADTS.
  const size_t rate_index = field(header, 16, 4);
  const size_t hertz_index = field(header, 20, 2);
  if (version == 1 || rate_index == 15 || hertz_index == 3) return 0;

  const bool mpeg1 = version == 3;
  const size_t bits_per_second = 1000 * kKilobits[mpeg1 ? layer - 1 : std::min<size_t>(layer, 2) + 2][rate_index];
  const size_t hertz = kHertz[hertz_index] >> (version == 0 ? 2 : 3 - version);
  const size_t padding = field(header, 22, 1);
  if (layer == 1) return 4 * (12 * bits_per_second / hertz + padding);
  return (layer == 3 && !mpeg1 ? 72 : 144) * bits_per_second / hertz + padding;
}

size_t ac3_frame_bytes(uint64_t header) {
  static constexpr std::array<uint16_t, 19> kKilobits{32,  40,  48,  56,  64,  80,  96,  112, 128, 160,
                                                      192, 224, 256, 320, 384, 448, 512, 576, 640};
  if (field(header, 40, 5) > 10) return 2 * (field(header, 21, 11) + 1);  // Enhanced AC-3.
  const size_t code = field(header, 34, 6);
  if (code / 2 >= kKilobits.size()) return 0;
  const size_t kilobits = kKilobits[code / 2];
  switch (field(header, 32, 2)) {
    case 0: return 4 * kilobits;
    case 1: return 2 * (kilobits * 320 / 147 + code % 2);
    case 2: return 6 * kilobits;
    default: return 0;
  }
}

// 0 if this is no header.
size_t frame_bytes(uint8_t stream, uint64_t header) {
  if (is_audio_stream(stream)) return field(header, 0, 11) == 0x7FF ? mpeg_frame_bytes(header) : 0;
  return field(header, 0, 16) == 0x0B77 ? ac3_frame_bytes(header) : 0;
}

}  // namespace

bool AudioContinuity::see(uint8_t stream, Bytes bytes) {
  const bool ac3 = stream >= 0x80 && stream <= 0x87;
  if (!ac3 && !is_audio_stream(stream)) return true;
  for (Chain& chain : chains_) {
    if (chain.stream == 0) chain.stream = stream;
    if (chain.stream == stream) return chain.follow(bytes);
  }
  return true;
}

bool AudioContinuity::Chain::follow(Bytes bytes) {
  bool unbroken = true;
  while (body_left < bytes.size()) {
    header = header << 8 | bytes[body_left];
    bytes = bytes.subspan(body_left + 1);
    body_left = 0;
    if (++header_size < kHeaderBytes) continue;
    if (const size_t size = frame_bytes(stream, header); size > kHeaderBytes) {
      body_left = size - kHeaderBytes;
      header_size = 0;
      hops = std::min(hops + 1, kHopsToTrust);
    } else {
      unbroken = unbroken && hops < kHopsToTrust;
      hops = 0;
    }
  }
  body_left -= bytes.size();
  return unbroken;
}

}  // namespace ramreel
