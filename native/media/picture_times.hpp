#pragma once

#include "media/coded_unit.hpp"
#include "media/h264_sequence.hpp"
#include "media/pes.hpp"
#include "os/archive.hpp"

namespace ramreel {

inline int temporal_reference(Bytes mpeg2_picture) {
  return mpeg2_picture.size() < 3 ? 0 : load16(&mpeg2_picture[1]) >> 6;
}

// A PES packet stamps only the first picture that begins in it. This works out the PTS of the others by counting
// frames from that one. Where the codec's headers give the frame rate, nothing before the packet matters.
class PictureTimes {
 public:
  explicit PictureTimes(Codec codec = Codec::unknown) : codec_(codec) {}

  void see_header(UnitRole role, Bytes head);

  // Returns the PTS, which is meant for key pictures: only for those is it derived with care.
  std::optional<uint64_t> see_picture(Bytes head, bool key, const std::optional<Stamps>& stamps);

  // The latest picture is half a frame.
  bool field() const { return field_; }

  void carry(Archive& archive) {
    archive(codec_, h264_, anchor_, fields_since_anchor_, declared_frame_ticks_, measured_frame_ticks_, key_delay_,
            field_);
  }

 private:
  struct Anchor {
    Stamps stamps;
    int reference = 0;
    bool delayed = false;  // MPEG-2: the stream shows I and P pictures one frame late.
    bool same_group = true;

    void carry(Archive& archive) { archive(stamps, reference, delayed, same_group); }
  };

  void set_anchor(Bytes head, bool key, Stamps stamps);
  uint64_t derive(const Anchor& anchor, Bytes head) const;

  Codec codec_;
  H264Sequence h264_;
  std::optional<Anchor> anchor_;
  int64_t fields_since_anchor_ = 0;
  std::optional<double> declared_frame_ticks_;
  double measured_frame_ticks_ = 0;
  Ticks key_delay_ = 0;  // From DTS to PTS, at the last key picture that had them.
  bool field_ = false;
};

}  // namespace ramreel
