#pragma once

#include <span>

#include "media/demuxer.hpp"
#include "media/picture_muxer.hpp"
#include "media/system_clock.hpp"
#include "media/video_track.hpp"
#include "os/archive.hpp"

namespace ramreel {

// A restamped picture is shown this long after its clock reference, which gives it time to arrive.
constexpr Ticks kKeyPictureDelay = kSystemClockRate / 5;

// Cuts one key picture out of a Transport or Program Stream, as a stream of the same kind that holds nothing else.
// A series of them decodes in any order, which gives fast and reverse play. Use one cutter for the whole series.
class KeyPictureCutter final : private DemuxListener {
 public:
  // With `time`, the PCR or SCR becomes that, and the picture is decoded and shown kKeyPictureDelay later.
  void start(std::span<uint8_t> out, std::optional<uint64_t> time = std::nullopt);

  // Takes the stream from an access point on, in any pieces. True once more would not help: the picture is
  // complete, `out` is full, or there is no sound picture here.
  bool feed(Bytes piece);

  // The result, at the front of `out`. Empty if it did not fit, or was not a whole picture.
  Bytes finish();

  void carry(Archive& archive) {
    archive(demuxer_, video_, muxer_, state_, size_, offset_, bytes_fed_, pictures_, first_is_field_, stream_id_, time_,
            clock_, pts_);
  }

 private:
  enum class State : uint8_t { seeking, copying, complete, failed };

  bool on_clock(const ClockReference& reference) override;
  void on_video_start(const PesStart& pes) override;
  void on_video(Bytes bytes) override;
  void on_damage() override;
  void on_end_code(int64_t position_after) override;

  bool working() const { return state_ == State::seeking || state_ == State::copying; }
  void see(const VideoUnit& unit);
  void drop_before(int64_t offset);

  Demuxer demuxer_;
  VideoTrack video_;
  PictureMuxer muxer_;

  State state_ = State::failed;
  std::span<uint8_t> out_;  // Holds bare video until finish() wraps it.
  size_t size_ = 0;
  int64_t offset_ = 0;  // Of out_[0], in the elementary stream.
  size_t bytes_fed_ = 0;
  int pictures_ = 0;
  bool first_is_field_ = false;
  uint8_t stream_id_ = 0;
  std::optional<uint64_t> time_;
  std::optional<uint64_t> clock_;
  std::optional<uint64_t> pts_;
};

}  // namespace ramreel
