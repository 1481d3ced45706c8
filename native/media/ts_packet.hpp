#pragma once

#include <cstdint>
#include <optional>

#include "packet/bytes.hpp"

namespace ramreel {

constexpr size_t kTsPacketBytes = 188;
constexpr size_t kTsPacketsPerDatagram = 7;
// Blu-ray and some recorders put a 4-byte time before each packet, and DVB puts 16 bytes of parity after it.
constexpr size_t kTimedTsPacketBytes = 192;
constexpr size_t kParityTsPacketBytes = 204;
constexpr uint8_t kTsSync = 0x47;
constexpr size_t kPcrOffset = 6;
constexpr size_t kPcrBytes = 6;
constexpr uint16_t kNullPid = 0x1FFF;

struct TsPacket {
  uint16_t pid = 0;
  uint8_t counter = 0;
  bool broken = false;
  bool unit_start = false;
  bool scrambled = false;
  bool flagged = false;
  bool counted = false;
  std::optional<uint64_t> pcr = std::nullopt;
  Bytes payload = {};
};

inline TsPacket parse_ts_packet(Bytes bytes) {
  TsPacket packet{.pid = static_cast<uint16_t>(load16(&bytes[1]) & kNullPid),
                  .counter = static_cast<uint8_t>(bytes[3] & 0x0F),
                  .broken = (bytes[1] & 0x80) != 0,
                  .unit_start = (bytes[1] & 0x40) != 0,
                  .scrambled = bytes[3] >> 6 != 0,
                  .counted = (bytes[3] & 0x10) != 0};
  size_t header_bytes = 4;
  if (bytes[3] & 0x20) {
    const size_t length = bytes[4];
    header_bytes += 1 + length;
    packet.flagged = length > 0 && (bytes[5] & 0x80);
    if (length > kPcrBytes && (bytes[5] & 0x10)) {
      packet.pcr = uint64_t{load32(&bytes[kPcrOffset])} << 1 | bytes[kPcrOffset + 4] >> 7;
    }
  }
  packet.broken |= header_bytes > kTsPacketBytes;
  if (packet.counted && !packet.broken) packet.payload = bytes.subspan(header_bytes);
  return packet;
}

}  // namespace ramreel
