#pragma once

#include <vector>

#include "engine/remuxed_pictures.hpp"
#include "media/carriage.hpp"
#include "media/decode_times.hpp"
#include "media/ts_writer.hpp"

namespace ramreel {

// Makes one Transport Stream of a title's RTP tracks, frame by frame. It changes no picture and no sound.
//
// A picture's first TS packet holds only its times, which are one viewer's own. Its other packets are the same for all.
class Remuxer {
 public:
  struct Track {
    MediaFormat format;
    Carriage carriage;
    void carry(Archive& archive) { archive(format, carriage); }
  };

  // Memory that is reused from frame to frame.
  struct Workspace {
    std::vector<uint8_t> packets;  // What `write` appends to.
    std::vector<uint8_t> sound;
  };

  Remuxer() = default;  // Only to be loaded.
  // The first track that is carried has the PCR. Only the first of all may be video.
  explicit Remuxer(const std::vector<Track>& tracks);

  bool carries(size_t track) const { return streams_[track].track.carriage.kind != CarriageKind::none; }
  bool is_video(size_t track) const { return streams_[track].track.carriage.kind == CarriageKind::video; }
  Nanos& delay(size_t track) { return streams_[track].track.carriage.delay; }
  // The next frame of the track does not follow from the last.
  void restart(size_t track) { streams_[track].times.restart(); }

  // Appends the frame at the walker's place to the workspace's packets. `zero` is the stream's time at the zero of the
  // walker's line. With `shared`, a picture's own packets are kept there instead, and are returned to be sent next.
  Bytes write(size_t track, const Walker& start, const StoredFrame& frame, Ticks zero, Workspace& workspace,
              RemuxedPictures* shared);

  void carry(Archive& archive) { archive(streams_, tables_, tables_at_, clock_track_); }

 private:
  // The packets of one PID.
  struct Sequence {
    uint8_t counter = 0;
    bool begun = false;  // The first packet says that its counter follows from nothing.
    void carry(Archive& archive) { archive(counter, begun); }
  };

  struct Stream {
    Track track;
    Sequence packets{};
    DecodeTimes times{};
    Ticks first_pts = 0;

    Ticks stamp_of(Ticks time) const;
    void begin_times(const Walker& start, const StoredFrame& frame, Ticks zero);
    void write_picture(const Walker& start, const StoredFrame& frame, uint8_t counter, std::vector<uint8_t>& out) const;
    void carry(Archive& archive) { archive(track, packets, times, first_pts); }
  };

  struct Table {
    std::vector<uint8_t> section;
    Sequence packets{};
    void carry(Archive& archive) { archive(section, packets); }
  };

  Bytes write_video(const Walker& start, const StoredFrame& frame, Ticks zero, std::vector<uint8_t>& out,
                    RemuxedPictures* shared);
  void write_sound(size_t track, const Walker& start, const StoredFrame& frame, Ticks zero, Workspace& workspace);
  void write_tables(Ticks time, bool now, std::vector<uint8_t>& out);
  TsWriter begin_pes(size_t track, Ticks dts, bool random_access, std::vector<uint8_t>& out);

  std::vector<Stream> streams_;
  std::array<Table, 2> tables_;  // The PAT and the PMT.
  std::optional<Ticks> tables_at_;
  size_t clock_track_ = 0;
};

}  // namespace ramreel
