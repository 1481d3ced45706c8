#pragma once

#include <array>
#include <optional>
#include <vector>

#include "media/timeline.hpp"
#include "os/archive.hpp"
#include "os/sparse_buffer.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// Puts one source's RTP packets in sequence. A packet that is in order passes straight through, uncopied.
class Reorder {
 public:
  // A gap is waited for as long as can be, until the source has shown that it loses packets. A long wait at every loss
  // would hold viewers up, so from then on it is twice the greatest lateness seen, within these limits.
  static constexpr Nanos kPatience = std::chrono::milliseconds(60);
  static constexpr Nanos kMaxPatience = std::chrono::milliseconds(500);

  class Sink {
   public:
    virtual ~Sink() = default;
    virtual void on_packet(Bytes packet, uint8_t traffic_class) = 0;
    // A count of zero means that the source restarted its numbers, so what is missing is unknown.
    virtual void on_loss(uint32_t count) = 0;
  };

  struct Totals {
    uint64_t lost = 0;
    uint64_t duplicates = 0;
    uint64_t reordered = 0;
  };

  // What the answer to PLAY said of the first packet.
  struct Announcement {
    std::optional<uint16_t> sequence{};
    std::optional<uint32_t> timestamp{};
    // Each packet has a timestamp of its own, as sound has, so the timestamp alone identifies the first one.
    bool timestamp_decides = false;
    // Until then, packets from before the announced one are taken for the remains of an earlier play.
    Instant stale_until{};

    void carry(Archive& archive) { archive(sequence, timestamp, timestamp_decides, stale_until); }
  };

  Reorder(Sink& sink, Totals& totals) : sink_(sink), totals_(totals) {}

  void restart(const Announcement& announced);
  void take(Bytes packet, uint8_t traffic_class, Instant now);
  // Gives up on gaps that have been waited for long enough.
  void expire(Instant now);
  // When `expire` is next due, or nothing if no packet is being held back.
  std::optional<Instant> deadline() const;

  std::optional<uint16_t> expected() const { return expected_; }
  void carry(Archive& archive);

 private:
  static constexpr size_t kWindow = 512;
  static constexpr size_t kPoolBytes = 1 << 20;
  static constexpr int kMaxJump = 3000;  // RFC 3550, A.1.
  static constexpr int kMaxMisorder = 100;

  struct Held {
    Bytes packet;
    uint8_t traffic_class = 0;
    Instant since;
  };

  bool opens_stream(Bytes packet, uint8_t traffic_class, Instant now);
  void begin_with(Bytes packet);
  void end_probation();
  bool is_new_behind(Bytes packet, uint8_t traffic_class, Instant now);
  void put_in_order(Bytes packet, uint8_t traffic_class, Instant now);
  bool carries_on(Bytes packet) const;
  void begin_afresh(Bytes packet);
  void deliver(Bytes packet, uint8_t traffic_class);
  bool hold(Bytes packet, uint8_t traffic_class, Instant now);
  void deliver_held();
  void skip_gap();
  void note_lateness(Nanos lateness);
  Nanos patience() const { return loses_ || !flowing_ ? patience_ : kMaxPatience; }

  Sink& sink_;
  Totals& totals_;
  Announcement announced_;
  std::optional<uint16_t> expected_;
  std::optional<uint32_t> ssrc_;
  Nanos patience_ = kPatience;
  bool loses_ = false;    // A gap has been waited for in vain.
  bool flowing_ = false;  // This play has had a packet. A gap before that may be only a wrong announcement.

  // A first packet that is not the announced one waits here, until a second shows that it belongs to the stream.
  Held on_probation_;
  std::vector<uint8_t> probation_bytes_;

  uint8_t last_type_ = 0;
  uint32_t latest_timestamp_ = 0;
  int64_t long_step_ = 0;                // About the longest of the recent steps from one timestamp to the next.
  std::optional<uint16_t> next_behind_;  // What would follow the last packet that came far behind the expected one.

  // The last gap that was given up.
  uint16_t skipped_from_ = 0;
  uint32_t skipped_count_ = 0;
  Instant skipped_since_;

  std::vector<Held> held_;  // Made at the first restart, like the pool: a viewer of a hit needs neither.
  size_t held_count_ = 0;
  Instant waiting_since_;
  // Pages that no late packet needs are never touched.
  SparseBuffer<kPoolBytes> pool_;
  size_t pool_used_ = 0;
};

}  // namespace ramreel
