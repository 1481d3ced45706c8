#pragma once

#include <optional>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// The little of an SPS that timing and cutting need.
struct H264Sequence {
  uint32_t frame_number_bits = 0;
  uint32_t order_count_bits = 0;  // 0 if slices carry no count.
  bool order_deltas = false;      // They carry offsets from an expected count instead.
  bool separate_planes = false;
  bool may_code_fields = false;
  std::optional<double> frame_seconds;
  std::optional<uint32_t> reorder_frames;

  void carry(Archive& archive) {
    archive(frame_number_bits, order_count_bits, order_deltas, separate_planes, may_code_fields, frame_seconds,
            reorder_frames);
  }
};

// Empty if the head is not that of a plausible SPS. What lies past the end of the head is left unset.
std::optional<H264Sequence> parse_h264_sequence(Bytes head);

bool is_field_slice(const H264Sequence& sequence, Bytes head);

}  // namespace ramreel
