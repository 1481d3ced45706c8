#pragma once

#include <cstdlib>

#include "media/timeline.hpp"
#include "os/archive.hpp"
#include "packet/rtp.hpp"

namespace ramreel {

// How one source's packets are arriving, as a receiver report tells it (RFC 3550, appendices A.3 and A.8).
class Reception {
 public:
  // `arrival` is in the stream's own clock rate, from any zero.
  void note(Bytes packet, Ticks arrival) {
    const uint16_t sequence = rtp_sequence(packet);
    const auto transit = static_cast<uint32_t>(arrival) - rtp_timestamp(packet);
    const int64_t ahead = distance<16>(highest_, sequence);
    if (received_ == 0 || rtp_ssrc(packet) != ssrc_ || std::abs(ahead) > kMaxJump) {
      *this = {};
      first_ = highest_ = sequence;
      ssrc_ = rtp_ssrc(packet);
    } else {
      highest_ += static_cast<uint32_t>(std::max<int64_t>(ahead, 0));
      scaled_jitter_ += std::abs(distance<32>(transit_, transit)) - (scaled_jitter_ + 8) / 16;
    }
    transit_ = transit;
    ++received_;
  }

  uint32_t ssrc() const { return ssrc_; }
  uint64_t received() const { return received_; }
  // Duplicates count as received, so this may be negative.
  int64_t lost() const { return received_ == 0 ? 0 : int64_t{highest_ - first_} + 1 - static_cast<int64_t>(received_); }
  // With the number of wraps above the low 16 bits.
  uint32_t highest_sequence() const { return highest_; }
  Ticks jitter() const { return scaled_jitter_ / 16; }

  void carry(Archive& archive) { archive(ssrc_, first_, highest_, transit_, received_, scaled_jitter_); }

 private:
  static constexpr int kMaxJump = 3000;

  uint32_t ssrc_ = 0;
  uint32_t first_ = 0;
  uint32_t highest_ = 0;
  uint32_t transit_ = 0;
  uint64_t received_ = 0;
  Ticks scaled_jitter_ = 0;
};

}  // namespace ramreel
