#pragma once

#include <array>

#include "media/audio_continuity.hpp"
#include "media/demuxer.hpp"
#include "media/frame_clock.hpp"
#include "media/mpeg2_continuity.hpp"
#include "media/reading.hpp"
#include "media/system_clock.hpp"
#include "media/video_track.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Reads a Transport or Program Stream that is cut anywhere.
class SystemReader final : public Reader, private DemuxListener {
 public:
  explicit SystemReader(Delivery delivery) : delivery_(delivery), rtp_clock_({Codec::system}, delivery) {}

  void resume() override;

  void carry(Archive& archive) override {
    archive(delivery_, demuxer_, clock_, video_, video_continuity_, audio_continuity_, position_, reading_,
            has_reference_, has_stamp_, last_send_, last_epoch_, points_, point_count_, last_origin_, content_,
            last_audio_, rtp_clock_, last_told_, stamped_, last_rtp_time_, outran_);
  }

 private:
  static constexpr size_t kMaxWaitingPoints = 16;

  // A point waits for the first clock reference, for proof that there is no video, or for its turn: a reading
  // reports only one.
  struct AccessPoint {
    int64_t origin = 0;
    uint64_t stamp = 0;
    Ticks pts = 0;
    Epoch epoch = {};

    void carry(Archive& archive) { archive(origin, stamp, pts, epoch); }
  };

  struct AudioPacket {
    int64_t origin;
    uint16_t stream;
    uint64_t period;

    void carry(Archive& archive) { archive(origin, stream, period); }
  };

  enum class Content : uint8_t { undecided, audio_only, video };

  Reading read_payload(Bytes media, uint32_t rtp_timestamp, std::optional<Nanos> arrival) override;
  void coast(Ticks rtp_time);
  bool outruns(Ticks rtp_time) const;
  void consult_rtp_clock(uint32_t rtp_timestamp, std::optional<Nanos> arrival);

  bool on_clock(const ClockReference& reference) override;
  void on_decoding_time(const DecodingTime& stamp) override;
  void on_video_start(const PesStart& pes) override;
  void on_video(Bytes bytes) override;
  void on_audio_start(const PesStart& pes) override;
  void on_audio(uint8_t stream, Bytes bytes) override;
  void on_damage() override;
  void on_end_code(int64_t position_after) override;

  void place_waiting_points();
  void set_landmark(int64_t position, size_t size);
  void add_point(int64_t origin, uint64_t stamp);
  void place(AccessPoint& point) const;
  std::optional<AccessPoint> take_point();

  Delivery delivery_;
  Demuxer demuxer_;
  SystemClock clock_;
  VideoTrack video_;
  Mpeg2Continuity video_continuity_;
  AudioContinuity audio_continuity_;

  Bytes media_;
  int64_t position_ = 0;  // Of media_.
  Reading reading_;
  bool has_reference_ = false;  // In media_.
  bool has_stamp_ = false;      // In media_.
  Ticks last_send_ = 0;
  uint32_t last_epoch_ = 0;

  std::array<AccessPoint, kMaxWaitingPoints> points_;
  size_t point_count_ = 0;
  int64_t last_origin_ = -1;

  Content content_ = Content::undecided;
  std::optional<AudioPacket> last_audio_;

  FrameClock rtp_clock_;  // For stretches in which the stream itself does not tell the time.
  Ticks last_told_ = 0;   // When it last did, by that clock.
  bool stamped_ = false;  // The stream has decoding times that can be read.
  Ticks last_rtp_time_ = 0;
  bool outran_ = false;  // Those times ran ahead of the source, so only the RTP clock is followed.
};

}  // namespace ramreel
