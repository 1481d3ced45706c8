#pragma once

#include <span>

#include "media/demux_listener.hpp"
#include "media/program_tables.hpp"
#include "os/archive.hpp"

namespace ramreel {

struct PictureLabel {
  Container container = Container::unknown;
  uint8_t stream_id = 0;
  uint16_t pid = kNullPid;
  uint64_t clock = 0;
  uint64_t pts = 0;
  bool discontinuity = false;
};

// Wraps single pictures as a Transport or Program Stream. Continuity counters run on from one to the next.
class PictureMuxer {
 public:
  // They go in front of every later picture in a Transport Stream.
  void set_tables(const ProgramTables& tables) { tables_ = tables; }

  // The picture is the first `size` bytes of `buffer`, and is wrapped in place. Empty if the result does not fit.
  Bytes wrap(std::span<uint8_t> buffer, size_t size, const PictureLabel& label);

  void carry(Archive& archive) { archive(tables_, counters_); }

 private:
  class Writer;

  struct Counters {
    uint8_t pat = 0;
    uint8_t pmt = 0;
    uint8_t video = 0;

    void carry(Archive& archive) { archive(pat, pmt, video); }
  };

  void write_transport(Writer& out, const PictureLabel& label);
  static void write_section(Writer& out, uint16_t pid, uint8_t& counter, Bytes section);
  static void write_ts_header(Writer& out, uint16_t pid, uint8_t counter, bool unit_start, size_t payload_bytes,
                              const PictureLabel* clocked);
  static void write_program(Writer& out, const PictureLabel& label);

  ProgramTables tables_;
  Counters counters_;
};

}  // namespace ramreel
