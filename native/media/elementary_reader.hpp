#pragma once

#include "media/coded_unit.hpp"
#include "media/frame_clock.hpp"
#include "media/reading.hpp"
#include "media/unit_scanner.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Reads one codec's RTP payloads. Frames are told apart by timestamp, since cameras get the marker bit wrong.
class ElementaryReader final : public Reader {
 public:
  ElementaryReader(const MediaFormat& format, Delivery delivery);

  void resume() override { clock_.resume(); }

  void carry(Archive& archive) override {
    archive(codec_, decoding_order_numbers_, clock_, access_units_, scanner_, reading_, timestamp_, started_, arrival_,
            timestamp_arrival_, parts_, position_, lead_start_, scanning_, grader_, picture_, unit_, payload_,
            access_given_, described_sets_);
  }

 private:
  Reading read_payload(Bytes media, uint32_t rtp_timestamp, std::optional<Nanos> arrival) override;
  void begin_frame(uint32_t rtp_timestamp);
  void time_frame();
  void count_picture();
  void count_opaque_payload();
  void repeat_frame();
  void read_nal_units(Bytes media);
  void read_mpeg(Bytes video);
  void close_unit();
  void scan(Bytes bytes);
  void see(Bytes head);
  void mark_access(int64_t position);

  Codec codec_;
  bool decoding_order_numbers_;
  FrameClock clock_;
  AccessUnits access_units_;
  UnitScanner scanner_;
  Reading reading_;
  uint32_t timestamp_ = 0;
  bool started_ = false;
  std::optional<Nanos> arrival_;            // Of this payload.
  std::optional<Nanos> timestamp_arrival_;  // Of the first payload under this timestamp.
  int64_t parts_ = 0;                  // Pictures under this timestamp, or payloads if the codec shows no pictures.
  int64_t position_ = 0;               // Media bytes before this payload.
  std::optional<int64_t> lead_start_;  // Where the payloads that lead up to the next picture began.
  bool scanning_ = false;              // Ends at picture data, which only in MPEG-2 is searched.
  Grader grader_;
  Grade picture_;  // Under this timestamp. Two fields count as one.
  Grade unit_;     // Of the last unit seen, which may go on in the next payload.
  Grade payload_;
  bool access_given_ = false;  // For this timestamp.
  ParameterSetDigests described_sets_;
};

}  // namespace ramreel
