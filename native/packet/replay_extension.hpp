#pragma once

#include <chrono>

#include "packet/rtp.hpp"

namespace ramreel {

// The RTP header extension of ONVIF replay (ONVIF Streaming Specification, section 6.3).
struct ReplayExtension {
  static constexpr size_t kSize = 16;
  static constexpr size_t kFlagsAt = 12;
  static constexpr size_t kCseqAt = 13;  // The low byte of the PLAY's CSeq.
  static constexpr uint8_t kDiscontinuity = 0x20;

  static bool is_in(Bytes packet) {
    return (packet[0] & 0x1F) == 0x10 && packet.size() >= kRtpHeaderSize + kSize &&
           load16(&packet[kRtpHeaderSize]) == 0xABAC && load16(&packet[kRtpHeaderSize + 2]) >= 3;
  }

  // When the frame was captured, since 1970.
  static std::chrono::nanoseconds time_in(Bytes packet) {
    constexpr uint32_t kUnixEpochInNtpSeconds = 2'208'988'800;
    const uint8_t* ntp = &packet[kRtpHeaderSize + 4];
    const uint32_t seconds = load32(ntp) - kUnixEpochInNtpSeconds;
    return std::chrono::seconds(seconds) + std::chrono::nanoseconds(uint64_t{load32(ntp + 4)} * 1'000'000'000 >> 32);
  }
};

}  // namespace ramreel
