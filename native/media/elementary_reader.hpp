#pragma once

#include "media/coded_unit.hpp"
#include "media/decode_clock.hpp"
#include "media/reading.hpp"
#include "media/unit_scanner.hpp"

namespace ramreel {

// Reads one codec's RTP payloads. Frames are told apart by timestamp, since cameras get the marker bit wrong.
class ElementaryReader final : public Reader {
 public:
  explicit ElementaryReader(const MediaFormat& format);

  Reading read(Bytes media, uint32_t rtp_timestamp) override;

 private:
  void begin_frame(uint32_t rtp_timestamp);
  void read_h264(Bytes media);
  void read_h265(Bytes media);
  void read_mpeg(Bytes video);
  void read_aggregate(Bytes units);
  void read_fragment(uint8_t flags, Bytes unit_header, Bytes data);
  void read_unit(Bytes unit);
  void open_unit();
  void close_unit();
  void scan(Bytes bytes);
  void see(Bytes head);
  void mark_access(int64_t position);

  Codec codec_;
  DecodeClock clock_;
  AccessUnits access_units_;
  UnitScanner scanner_;
  Reading reading_;
  std::optional<uint32_t> timestamp_;
  int64_t position_ = 0;               // Media bytes before this payload.
  std::optional<int64_t> lead_start_;  // Where the payloads that lead up to the next picture began.
  bool scanning_ = false;              // Ends at picture data, which only in MPEG-2 is searched.
  Grader grader_;
  Grade picture_;  // Under this timestamp. Two fields count as one.
  Grade unit_;     // Of the last unit seen, which may go on in the next payload.
  Grade payload_;
  bool access_given_ = false;  // For this timestamp.
};

}  // namespace ramreel
