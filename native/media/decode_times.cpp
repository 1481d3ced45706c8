#include "media/decode_times.hpp"

#include "media/bit_reader.hpp"
#include "media/h264_sequence.hpp"

namespace ramreel {
namespace {

std::optional<size_t> h264_reorder_depth(Bytes sequence_set) {
  constexpr uint8_t kBaselineProfile = 66;
  const auto sequence = parse_h264_sequence(sequence_set);
  if (!sequence || sequence->frame_number_bits == 0) return std::nullopt;
  if (sequence->reorder_frames) return *sequence->reorder_frames;
  const bool in_order =
      sequence_set[1] == kBaselineProfile || (sequence->order_count_bits == 0 && !sequence->order_deltas);
  return in_order ? std::optional<size_t>(0) : std::nullopt;
}

// ITU-T H.265, sections 7.3.2.2 and 7.3.3.
std::optional<size_t> h265_reorder_depth(Bytes sequence_set) {
  constexpr uint32_t kProfileBits = 88;
  constexpr uint32_t kLevelBits = 8;
  BitReader in(sequence_set);
  in.bits(8 + 4);  // The rest of the header, and the id of the VPS.
  const uint32_t sub_layers = in.bits(3);
  in.bits(1 + kProfileBits + kLevelBits);
  uint32_t sub_layer_bits = 0;
  for (uint32_t layer = 0; layer < sub_layers; ++layer) {
    sub_layer_bits += in.flag() ? kProfileBits : 0;
    sub_layer_bits += in.flag() ? kLevelBits : 0;
  }
  in.bits((sub_layers > 0 ? 2 * (8 - sub_layers) : 0) + sub_layer_bits);
  in.golomb();
  if (in.golomb() == 3) in.flag();    // Chroma format.
  in.skip_golombs(2);                 // Width and height.
  if (in.flag()) in.skip_golombs(4);  // Cropping.
  in.skip_golombs(3);                 // Bit depths, and the size of the order count.
  if (in.flag()) in.skip_golombs(3 * sub_layers);
  in.golomb();
  const uint32_t depth = in.golomb();
  return in.ok() && depth <= DecodeTimes::kMaxDepth ? std::optional<size_t>(depth) : std::nullopt;
}

}  // namespace

std::optional<size_t> reorder_depth(Codec codec, Bytes sequence_set) {
  return codec == Codec::h264 ? h264_reorder_depth(sequence_set) : h265_reorder_depth(sequence_set);
}

}  // namespace ramreel
