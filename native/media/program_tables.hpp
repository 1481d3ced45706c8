#pragma once

#include <array>

#include "media/reading.hpp"
#include "media/ts_packet.hpp"
#include "os/archive.hpp"

namespace ramreel {

constexpr uint16_t kPatPid = 0;

// It is zero for a sound section, which ends in the CRC of the bytes before.
uint32_t section_crc(Bytes section);

// Gathers the sections of one table on one PID, and keeps the latest sound one.
class SectionBuffer {
 public:
  // Returns whether a section that differs from the kept one is now complete.
  bool feed(Bytes payload, bool unit_start, uint8_t table_id);

  Bytes section() const { return {kept_.data(), kept_size_}; }

  void carry(Archive& archive) { archive(partial_, kept_, partial_size_, kept_size_, gathering_); }

 private:
  static constexpr size_t kMaxSectionBytes = 1024;

  bool gather(Bytes bytes, uint8_t table_id);

  std::array<uint8_t, kMaxSectionBytes> partial_{};
  std::array<uint8_t, kMaxSectionBytes> kept_{};
  size_t partial_size_ = 0;
  size_t kept_size_ = 0;
  bool gathering_ = false;
};

struct Program {
  uint16_t clock_pid = kNullPid;
  uint16_t video_pid = kNullPid;
  Codec codec = Codec::audio;  // `audio` if there is no video, `unknown` for video of another kind.

  void carry(Archive& archive) { archive(clock_pid, video_pid, codec); }
};

// The PAT, and the PMT of its first program.
class ProgramTables {
 public:
  // Returns whether the program changed.
  bool feed(uint16_t pid, Bytes payload, bool unit_start);

  uint16_t pmt_pid() const { return pmt_pid_; }
  const std::optional<Program>& program() const { return program_; }
  Bytes pat() const { return pat_.section(); }
  Bytes pmt() const { return pmt_.section(); }

  void carry(Archive& archive) { archive(pat_, pmt_, program_number_, pmt_pid_, program_); }

 private:
  void read_pat();
  bool read_pmt();

  SectionBuffer pat_;
  SectionBuffer pmt_;
  uint16_t program_number_ = 0;
  uint16_t pmt_pid_ = kNullPid;
  std::optional<Program> program_;
};

}  // namespace ramreel
