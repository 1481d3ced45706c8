#pragma once

#include "engine/thinner.hpp"
#include "media/picture_times.hpp"
#include "media/program_tables.hpp"
#include "media/unit_scanner.hpp"
#include "os/archive.hpp"

namespace ramreel {

// A frame is a video PES packet of a Transport Stream. Its PCRs stay, and the continuity counter closes up.
// Any other system stream passes whole, and so does one whose PES packets do not each hold whole frames.
class TransportThinner final : public Thinner {
 public:
  using Thinner::Thinner;

  void restart(bool at_access) override;
  const Record* next(Walker& walker) override;
  Edit take() override;
  void carry(Archive& archive) override {
    Thinner::carry(archive);
    archive(tables_, program_, aligned_, understood_, scan_, grader_, times_, pts_, missing_, read_, staged_, changed_);
    Archive::require(staged_ <= stage_.size());
    archive.raw(stage_.data(), staged_);
  }

 private:
  // What is known of the PES packet that the scout is in.
  struct Scan {
    UnitScanner scanner;
    AccessUnits units{Entry::anywhere};
    bool begun = false;
    int pictures = 0;

    void carry(Archive& archive) { archive(scanner, units, begun, pictures); }
  };

  bool gather(Walker& scout, Window& window) override;
  bool begin_frame(Bytes& payload, Ticks send, Window& window);
  bool scan(Bytes payload, Window& window);
  bool stage(const Walker& walker, const Record& record, Bytes bytes);

  ProgramTables tables_;
  Program program_;
  bool aligned_ = true;  // Every datagram has held whole TS packets.
  bool understood_ = true;

  Scan scan_;
  Grader grader_;
  std::optional<PictureTimes> times_;
  Ticks pts_ = 0;

  uint8_t missing_ = 0;  // Video packets left out, modulo 256.
  size_t read_ = 0;      // Of the next record.
  size_t staged_ = 0;
  bool changed_ = false;
  std::array<uint8_t, 0xFFFF> stage_;
};

}  // namespace ramreel
