#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "media/ts_packet.hpp"

namespace ramreel {

// Appends the packets of one PID to a buffer. It allocates nothing if the buffer has room reserved.
class TsWriter {
 public:
  struct Flags {
    bool unit_start = false;
    bool discontinuity = false;
    bool random_access = false;
    std::optional<uint64_t> pcr{};
  };

  // `counter` is the continuity counter of the next packet, and is kept up to date.
  TsWriter(std::vector<uint8_t>& out, uint16_t pid, uint8_t& counter) : out_(out), pid_(pid), counter_(counter) {}

  // Only a packet with flags needs this, since `put` begins the others.
  void begin_packet(const Flags& flags) {
    start_ = out_.size();
    out_.resize(start_ + kTsPacketBytes);
    uint8_t* packet = &out_[start_];
    packet[0] = kTsSync;
    store16(&packet[1], static_cast<uint16_t>((flags.unit_start ? 0x4000 : 0) | pid_));
    packet[3] = kHasPayload | counter_;
    counter_ = (counter_ + 1) & 0x0F;
    payload_at_ = kHeaderBytes;
    if (flags.discontinuity || flags.random_access || flags.pcr) {
      packet[3] |= kHasAdaptation;
      packet[4] = flags.pcr ? 1 + kPcrBytes : 1;
      packet[5] = (flags.discontinuity ? 0x80 : 0) | (flags.random_access ? 0x40 : 0) | (flags.pcr ? 0x10 : 0);
      payload_at_ += 1 + packet[4];
    }
    if (flags.pcr) {
      store32(&packet[kPcrOffset], static_cast<uint32_t>(*flags.pcr >> 1));
      store16(&packet[kPcrOffset + 4], static_cast<uint16_t>(*flags.pcr << 15 | 0x7E00));
    }
    room_ = kTsPacketBytes - payload_at_;
  }

  void put(Bytes bytes) {
    while (!bytes.empty()) {
      if (room_ == 0) begin_packet({});
      const size_t count = std::min(room_, bytes.size());
      std::memcpy(&out_[out_.size() - room_], bytes.data(), count);
      room_ -= count;
      bytes = bytes.subspan(count);
    }
  }

  // Puts the lowest `bytes` of a number, the most significant first.
  void put(uint64_t number, size_t bytes) {
    std::array<uint8_t, sizeof number> digits{};
    for (size_t at = 0; at < bytes; ++at) digits[at] = static_cast<uint8_t>(number >> 8 * (bytes - 1 - at));
    put(Bytes(digits).first(bytes));
  }

  // Fills what the payload has left of the last packet with stuffing in its adaptation field.
  void end_packet() {
    if (room_ == 0) return;
    uint8_t* packet = &out_[start_];
    std::memmove(packet + payload_at_ + room_, packet + payload_at_, kTsPacketBytes - payload_at_ - room_);
    std::memset(packet + payload_at_, 0xFF, room_);
    if (payload_at_ == kHeaderBytes && room_ > 1) packet[5] = 0;
    packet[3] |= kHasAdaptation;
    packet[4] = static_cast<uint8_t>(payload_at_ + room_ - kHeaderBytes - 1);
    room_ = 0;
  }

  // A table's last packet is filled after the payload instead.
  void end_section() {
    while (room_ > 0) put(0xFF, 1);
  }

 private:
  static constexpr size_t kHeaderBytes = 4;
  static constexpr uint8_t kHasPayload = 0x10;
  static constexpr uint8_t kHasAdaptation = 0x20;

  std::vector<uint8_t>& out_;
  uint16_t pid_;
  uint8_t& counter_;
  size_t start_ = 0;       // Of the last packet in the buffer.
  size_t payload_at_ = 0;  // In that packet.
  size_t room_ = 0;        // What is left of it.
};

}  // namespace ramreel
