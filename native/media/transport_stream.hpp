#pragma once

#include <array>

#include "media/demux_listener.hpp"
#include "media/program_tables.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Takes whole TS packets apart. Until a PMT says otherwise, it follows the first video and the first PCR it meets.
class TransportStream {
 public:
  // `prefix_bytes` come before each packet in the stream, and belong to it.
  void read(Bytes bytes, int64_t position, int64_t prefix_bytes, DemuxListener& listener);

  const ProgramTables& tables() const { return tables_; }
  uint16_t video_pid() const { return video_pid_; }
  bool scrambled() const { return scrambled_; }

  void carry(Archive& archive) {
    archive(tables_, clock_pid_, video_pid_, scrambled_, tables_start_, counters_, restarted_, header_, header_size_,
            header_origin_, in_video_);
  }

 private:
  enum class Order : uint8_t { next, duplicate, broken };

  Order count(const TsPacket& packet);
  bool check_order(const TsPacket& packet, bool table, DemuxListener& listener);
  void read_clock(const TsPacket& packet, int64_t position, DemuxListener& listener);
  void read_table(const TsPacket& packet);
  void start_pes(const TsPacket& packet, int64_t origin, DemuxListener& listener);
  void read_stamps(const TsPacket& packet, int64_t position, DemuxListener& listener);
  void read_video(Bytes payload, DemuxListener& listener);

  ProgramTables tables_;
  uint16_t clock_pid_ = kNullPid;
  uint16_t video_pid_ = kNullPid;
  bool scrambled_ = false;
  std::optional<int64_t> tables_start_;  // Of the run of table packets that has just gone by.

  // For each PID: 0 before its first packet, then the continuity counter under a digest of that packet.
  std::array<uint16_t, kNullPid> counters_{};
  bool restarted_ = false;  // A table's counter went back to 0, which is no damage if a new clock follows.

  // A video PES header may span packets.
  std::array<uint8_t, kMaxPesHeaderBytes + kTsPacketBytes> header_{};
  std::optional<size_t> header_size_;
  int64_t header_origin_ = 0;
  bool in_video_ = false;
};

}  // namespace ramreel
