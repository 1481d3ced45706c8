// Takes the NAL units out of the RTP payloads of H.264 (RFC 6184) and H.265 (RFC 7798).
#pragma once

#include <algorithm>
#include <array>

#include "media/reading.hpp"

namespace ramreel {

// A whole NAL unit, or a fragment of one. `header` is empty in every fragment but the first.
struct NalPiece {
  Bytes header;
  Bytes data;
  bool ends = true;
};

inline Bytes after(Bytes bytes, size_t count) { return bytes.subspan(std::min(count, bytes.size())); }

// Decoding order numbers are skipped, and units are taken in the order in which they were sent.
template <typename Action>
void for_each_nal_piece(Codec codec, bool decoding_order_numbers, Bytes media, Action action) {
  const bool h264 = codec == Codec::h264;
  const size_t header_bytes = h264 ? 1 : 2;
  const size_t donl_bytes = !h264 && decoding_order_numbers ? 2 : 0;
  if (media.size() < header_bytes) return;
  const int type = h264 ? media[0] & 0x1F : media[0] >> 1 & 0x3F;
  const int aggregate = h264 ? 24 : 48;
  const int fragment = h264 ? 28 : 49;

  if (type < aggregate) return action(NalPiece{media.first(header_bytes), after(media, header_bytes + donl_bytes)});
  if (type == aggregate) {
    for (Bytes units = after(media, header_bytes + donl_bytes); units.size() > 2;) {
      const size_t size = load16(units.data());
      if (size > units.size() - 2) return;
      if (size >= header_bytes)
        action(NalPiece{units.subspan(2, header_bytes), units.subspan(2 + header_bytes, size - header_bytes)});
      units = after(units, 2 + size + donl_bytes / 2);
    }
  }
  if (type != fragment || media.size() <= header_bytes) return;
  const uint8_t flags = media[header_bytes];
  const bool begins = (flags & 0x80) != 0;
  const std::array header{
      static_cast<uint8_t>(h264 ? (media[0] & 0xE0) | (flags & 0x1F) : (media[0] & 0x81) | (flags & 0x3F) << 1),
      media[1]};
  action(NalPiece{Bytes(header).first(begins ? header_bytes : 0),
                  after(media, header_bytes + 1 + (begins ? donl_bytes : 0)), (flags & 0x40) != 0});
}

inline bool is_delimiter(Codec codec, uint8_t first) {
  return codec == Codec::h264 ? (first & 0x1F) == 9 : (first >> 1 & 0x3F) == 35;
}

inline bool is_sequence_set(Codec codec, uint8_t first) {
  return codec == Codec::h264 ? (first & 0x1F) == 7 : (first >> 1 & 0x3F) == 33;
}

}  // namespace ramreel
