#include "media/h264_sequence.hpp"

#include <algorithm>
#include <array>

#include "media/bit_reader.hpp"

namespace ramreel {
namespace {

void skip_scaling_list(BitReader& in, int size) {
  uint8_t scale = 8;
  for (int i = 0; i < size && scale != 0 && in.ok(); ++i) {
    const uint32_t code = in.golomb();
    scale = static_cast<uint8_t>(code & 1 ? scale + (code + 1) / 2 : scale - code / 2);
  }
}

void read_high_profile_fields(BitReader& in, H264Sequence& sequence) {
  const bool full_chroma = in.golomb() == 3;
  sequence.separate_planes = full_chroma && in.flag();
  in.skip_golombs(2);  // Bit depths.
  in.flag();
  if (!in.flag()) return;
  for (int i = 0; i < (full_chroma ? 12 : 8); ++i) {
    if (in.flag()) skip_scaling_list(in, i < 6 ? 16 : 64);
  }
}

bool skip_buffer_model(BitReader& in) {
  if (!in.flag()) return false;
  const uint32_t buffers = in.golomb() + 1;
  in.bits(8);
  for (uint32_t i = 0; i < buffers && in.ok(); ++i) {
    in.skip_golombs(2);
    in.flag();
  }
  in.bits(20);
  return true;
}

void read_usability(BitReader& in, H264Sequence& sequence) {
  if (in.flag() && in.bits(8) == 255) in.bits(32);  // Aspect ratio.
  if (in.flag()) in.flag();                         // Overscan.
  if (in.flag() && (in.bits(5) & 1)) in.bits(24);   // Colours.
  if (in.flag()) in.skip_golombs(2);                // Chroma location.
  if (in.flag()) {
    const uint32_t field_units = in.bits(32);
    const uint32_t units_per_second = in.bits(32);
    in.flag();
    if (in.ok() && units_per_second > 0) sequence.frame_seconds = 2.0 * field_units / units_per_second;
  }
  const bool nal_model = skip_buffer_model(in);
  if (skip_buffer_model(in) || nal_model) in.flag();
  in.flag();
  if (!in.flag()) return;
  in.flag();
  in.skip_golombs(4);
  const uint32_t reorder_frames = in.golomb();
  if (in.ok() && reorder_frames <= 16) sequence.reorder_frames = reorder_frames;
}

}  // namespace

std::optional<H264Sequence> parse_h264_sequence(Bytes head) {
  constexpr std::array<uint8_t, 8> kProfiles{44, 66, 77, 88, 100, 110, 122, 244};
  if (head.size() < 5 || (head[0] & 0x9F) != 7 || (head[2] & 3) != 0 || head[3] < 9 || head[3] > 62) return {};
  const uint8_t profile = head[1];
  if (std::find(kProfiles.begin(), kProfiles.end(), profile) == kProfiles.end()) return {};

  BitReader in(head);
  in.bits(24);
  if (in.golomb() > 31) return {};
  H264Sequence sequence;
  if (profile == 44 || profile >= 100) read_high_profile_fields(in, sequence);
  sequence.frame_number_bits = in.golomb() + 4;
  const uint32_t order_type = in.golomb();
  if (!in.ok()) return H264Sequence{};
  if (sequence.frame_number_bits > 16 || order_type > 2) return {};
  if (order_type == 0) sequence.order_count_bits = std::min(in.golomb(), 12U) + 4;
  if (order_type == 1) {
    sequence.order_deltas = !in.flag();
    in.skip_golombs(2);
    in.skip_golombs(in.golomb());
  }
  in.golomb();  // Reference frames.
  in.flag();
  in.skip_golombs(2);  // Width and height.
  sequence.may_code_fields = !in.flag() && in.ok();
  in.bits(sequence.may_code_fields ? 2 : 1);
  if (in.flag()) in.skip_golombs(4);  // Cropping.
  if (in.flag()) read_usability(in, sequence);
  return sequence;
}

bool is_field_slice(const H264Sequence& sequence, Bytes head) {
  if (!sequence.may_code_fields) return false;
  BitReader in(head);
  in.skip_golombs(3);
  in.bits((sequence.separate_planes ? 2 : 0) + sequence.frame_number_bits);
  return in.flag();
}

}  // namespace ramreel
