#pragma once

#include <array>
#include <optional>
#include <vector>

#include "media/timeline.hpp"
#include "os/sparse_buffer.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// Puts one source's RTP packets in sequence. A packet that is in order passes straight through, uncopied.
class Reorder {
 public:
  static constexpr Nanos kPatience = std::chrono::milliseconds(60);

  class Sink {
   public:
    virtual ~Sink() = default;
    virtual void on_packet(Bytes packet, uint8_t traffic_class) = 0;
    // Zero: the source restarted its numbers, and what is missing is unknown.
    virtual void on_loss(uint32_t count) = 0;
  };

  struct Totals {
    uint64_t lost = 0;
    uint64_t duplicates = 0;
    uint64_t reordered = 0;
  };

  Reorder(Sink& sink, Totals& totals) : sink_(sink), totals_(totals) {}

  // `announced` is the first sequence number, as the source gave it. Until `stale_until`, packets from before it
  // are taken for the remains of an earlier play.
  void restart(std::optional<uint16_t> announced, Instant stale_until);

  void take(Bytes packet, uint8_t traffic_class, Instant now);
  // Gives up on gaps that have been waited for long enough.
  void expire(Instant now);
  std::optional<Instant> deadline() const;

  std::optional<uint16_t> expected() const { return expected_; }

 private:
  static constexpr size_t kWindow = 512;
  static constexpr size_t kPoolBytes = 1 << 20;
  static constexpr int kMaxJump = 3000;  // RFC 3550, A.1.

  struct Held {
    Bytes packet;
    uint8_t traffic_class = 0;
    Instant since;
  };

  void begin(uint16_t sequence);
  bool hold(Bytes packet, uint8_t traffic_class, Instant now);
  void deliver_held();
  void skip_gap();

  Sink& sink_;
  Totals& totals_;
  std::optional<uint16_t> expected_;
  std::optional<uint32_t> ssrc_;
  Instant stale_until_;

  std::vector<Held> held_;  // Made at the first restart, like the pool: a viewer of a hit needs neither.
  size_t held_count_ = 0;
  Instant waiting_since_;
  // Pages that no late packet needs are never touched.
  SparseBuffer<kPoolBytes> pool_;
  size_t pool_used_ = 0;
};

}  // namespace ramreel
