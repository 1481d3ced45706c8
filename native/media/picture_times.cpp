#include "media/picture_times.hpp"

#include <array>
#include <cmath>

#include "media/system_clock.hpp"

namespace ramreel {
namespace {

constexpr double kMaxFrameTicks = 60.0 * kSystemClockRate;

std::optional<double> mpeg2_frame_ticks(Bytes sequence_header) {
  constexpr std::array kTicks{3753.75, 3750.0, 3600.0, 3003.0, 3000.0, 1800.0, 1501.5, 1500.0};
  const size_t code = sequence_header.size() > 4 ? sequence_header[4] & 0x0F : 0;
  if (code < 1 || code > kTicks.size()) return std::nullopt;
  return kTicks[code - 1];
}

}  // namespace

void PictureTimes::see_header(UnitRole role, Bytes head) {
  if (role == UnitRole::group && anchor_) anchor_->same_group = false;
  if (codec_ == Codec::h264 && role == UnitRole::parameters) {
    h264_ = parse_h264_sequence(head).value_or(H264Sequence{});
    const double ticks = h264_.frame_seconds.value_or(0) * kSystemClockRate;
    declared_frame_ticks_ = ticks >= 1 && ticks <= kMaxFrameTicks ? std::optional{ticks} : std::nullopt;
  }
  if (codec_ != Codec::mpeg2_video) return;
  if (role == UnitRole::parameters) declared_frame_ticks_ = mpeg2_frame_ticks(head);
  if (head[0] != 0xB5 || head.size() < 4) return;
  if (head[1] >> 4 == 8) field_ = (head[3] & 3) != 3;
  if (head[1] >> 4 == 1 && head.size() > 6 && declared_frame_ticks_) {  // The frame rate extension.
    declared_frame_ticks_ =
        std::min(*declared_frame_ticks_ * ((head[6] & 0x1F) + 1) / ((head[6] >> 5 & 3) + 1), kMaxFrameTicks);
  }
}

std::optional<uint64_t> PictureTimes::see_picture(Bytes head, bool key, const std::optional<Stamps>& stamps) {
  fields_since_anchor_ += field_ ? 1 : 2;
  field_ = codec_ == Codec::h264 && is_field_slice(h264_, head);
  if (stamps) {
    set_anchor(head, key, *stamps);
    return stamps->pts;
  }
  if (!key || !anchor_) return std::nullopt;
  return derive(*anchor_, head);
}

void PictureTimes::set_anchor(Bytes head, bool key, Stamps stamps) {
  if (anchor_) {
    const auto elapsed = static_cast<double>(distance<33>(anchor_->stamps.dts, stamps.dts));
    const double ticks = 2 * elapsed / static_cast<double>(fields_since_anchor_);
    if (ticks > 0 && ticks <= kMaxFrameTicks) measured_frame_ticks_ = ticks;
  }
  if (key) key_delay_ = distance<33>(stamps.dts, stamps.pts);
  const bool bidirectional = head.size() >= 3 && (head[2] >> 3 & 7) == 3;
  anchor_ = Anchor{stamps, temporal_reference(head), bidirectional || stamps.pts != stamps.dts};
  fields_since_anchor_ = 0;
}

uint64_t PictureTimes::derive(const Anchor& anchor, Bytes head) const {
  const double frame_ticks = declared_frame_ticks_.value_or(measured_frame_ticks_);
  const auto after = [&](uint64_t stamp, double frames) {
    return advance_clock(stamp, std::llround(frames * frame_ticks));
  };
  const double decoded = static_cast<double>(fields_since_anchor_) / 2;
  if (codec_ == Codec::mpeg2_video) {
    // The temporal reference is a picture's place in its group, in display order.
    const int reference = temporal_reference(head);
    if (!anchor.same_group) return after(anchor.stamps.dts, decoded + reference + (anchor.delayed ? 1 : 0));
    return after(anchor.stamps.pts, static_cast<double>(distance<10>(anchor.reference, reference)));
  }
  if (h264_.reorder_frames) return after(anchor.stamps.dts, decoded + *h264_.reorder_frames);
  return advance_clock(after(anchor.stamps.dts, decoded), key_delay_);
}

}  // namespace ramreel
