#pragma once

#include <array>
#include <optional>

#include "media/timeline.hpp"
#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// What a viewer's RTCP says of one stream that it gets (RFC 3550, section 6.4).
class Feedback {
 public:
  struct Reception {
    uint32_t reports = 0;
    double lost_share = 0;  // Since the report before.
    int32_t lost = 0;
    uint32_t highest_sequence = 0;
    std::optional<Nanos> round_trip{};

    void carry(Archive& archive) { archive(reports, lost_share, lost, highest_sequence, round_trip); }
  };

  explicit Feedback(uint32_t ssrc) : ssrc_(ssrc) {}

  // Sender reports tell the media's time and not the clock's, so when each one left has to be remembered.
  void note_sent(Bytes sender_report, Instant now);
  void hear(Bytes compound, Instant now);
  const Reception& reception() const { return reception_; }

  void carry(Archive& archive) { archive(ssrc_, sent_, reception_); }

 private:
  struct Sent {
    uint32_t stamp = 0;
    Instant time{};

    void carry(Archive& archive) { archive(stamp, time); }
  };

  void read_block(Bytes block, Instant now);

  uint32_t ssrc_;
  std::array<Sent, 8> sent_{};  // The latest first.
  Reception reception_;
};

}  // namespace ramreel
