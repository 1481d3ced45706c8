#pragma once

#include <array>

#include "media/demux_listener.hpp"
#include "media/picture_times.hpp"
#include "media/unit_scanner.hpp"
#include "os/archive.hpp"

namespace ramreel {

struct VideoAccess {
  int64_t origin = 0;  // In the system stream.
  int64_t offset = 0;  // Of the access unit, in the elementary stream.
  std::optional<uint64_t> pts;
  bool key = true;  // Otherwise it is a recovery point, whose picture cannot be shown alone.
};

struct VideoUnit {
  UnitHead head;
  bool begins = false;    // It is the first of an access unit.
  bool picture = false;   // It starts a picture.
  bool ends_key = false;  // What came before it was a key picture's data.
  std::optional<VideoAccess> access = std::nullopt;
};

// Follows the video in a system stream, and ties each access unit to the PES packet in which it began.
// A stream may be joined before anything names its codec. Until then it is read as all four at once.
class VideoTrack {
 public:
  void start_pes(const PesStart& pes);

  // Consumes `rest` up to the next unit.
  std::optional<VideoUnit> next(Bytes& rest);

  void skip(size_t count) { scanner_.skip(count); }

  // The current packet holds one picture, and its header has been read: the rest can be skipped.
  bool packet_known() const { return packet_known_; }
  bool in_key_picture() const { return in_key_picture_; }
  bool field_picture() const;
  Codec codec() const { return codec_; }
  int64_t offset() const { return scanner_.offset(); }

  // No access unit yet to be reported begins before this offset.
  int64_t earliest_access() const;

  void carry(Archive& archive) {
    archive(scanner_, packets_, guesses_, codec_, declared_, one_picture_, packet_known_, in_key_picture_, stream_);
  }

 private:
  struct Packet {
    int64_t offset = -1;
    int64_t origin = 0;
    std::optional<Stamps> stamps;

    void carry(Archive& archive) { archive(offset, origin, stamps); }
  };

  // The stream as one codec would have it.
  struct Guess {
    explicit Guess(Codec as) : codec(as), times(as) {}

    Codec codec;
    AccessUnits units{Entry::at_group_or_parameters};
    PictureTimes times;
    Packet packet;  // In which the latest access unit began.
    int64_t offset = 0;
    int64_t stamp_used_at = -1;  // The offset of the last packet whose stamps went to a picture.

    void carry(Archive& archive) { archive(codec, units, times, packet, offset, stamp_used_at); }
  };

  const Packet& packet_at(int64_t offset) const;
  void recognise(Bytes head);
  void see(Guess& guess, VideoUnit& found);
  std::optional<Stamps> take_stamps(Guess& guess, int64_t picture_offset) const;

  UnitScanner scanner_;
  std::array<Packet, 8> packets_;  // The latest first. A head can span several.
  std::array<Guess, 4> guesses_{Guess{Codec::h264}, Guess{Codec::h265}, Guess{Codec::mpeg4_visual},
                                Guess{Codec::mpeg2_video}};
  Codec codec_ = Codec::unknown;
  bool declared_ = false;
  bool one_picture_ = false;
  bool packet_known_ = false;
  bool in_key_picture_ = false;
  uint16_t stream_ = 0;
};

}  // namespace ramreel
