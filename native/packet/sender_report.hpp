#pragma once

#include <array>
#include <cstdint>

#include "media/timeline.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// A compound RTCP packet (RFC 3550, section 6): sender report, CNAME and, at the end of a stream, BYE.
class SenderReport {
 public:
  struct Facts {
    uint32_t ssrc;
    uint64_t cname;  // The same for all of a viewer's tracks, which tells the player to keep them in step.
    Nanos unix_time;
    uint32_t timestamp;
    uint32_t packets;
    uint32_t octets;
    bool goodbye;
  };

  explicit SenderReport(const Facts& facts);
  Bytes bytes() const { return {bytes_.data(), size_}; }

 private:
  uint8_t* append(uint8_t type, uint8_t count, size_t size, uint32_t ssrc);

  std::array<uint8_t, 64> bytes_{};
  size_t size_ = 0;
};

}  // namespace ramreel
