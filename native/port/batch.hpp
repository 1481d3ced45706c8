#pragma once

#include "port/burst.hpp"

namespace ramreel {

// Bursts that leave in one system call.
class Batch {
 public:
  static constexpr size_t kMaxBursts = 64;

  bool empty() const { return burst_count_ == 0; }
  bool full() const { return burst_count_ == kMaxBursts || datagram_count_ == kMaxDatagrams; }
  std::span<const Burst> bursts() const { return std::span(bursts_).first(burst_count_); }
  void clear() { burst_count_ = datagram_count_ = part_count_ = 0; }

  // Without `joins`, the datagram is a burst of its own.
  void add(Flow& flow, const Outgoing& datagram, bool joins) {
    const Outgoing& kept = datagrams_[datagram_count_++] = datagram;
    if (empty() || !joins || !extends(bursts_[burst_count_ - 1], flow, datagram)) {
      bursts_[burst_count_++] = {&flow, {&kept, 0}, {&parts_[part_count_++], 1}, datagram.size(), 0};
    }
    Burst& burst = bursts_[burst_count_ - 1];
    if (kept.head.size > 0) add_part(burst, kept.head.view());
    add_part(burst, kept.payload);
    burst.datagrams = {burst.datagrams.data(), burst.datagrams.size() + 1};
    burst.size += datagram.size();
  }

 private:
  static constexpr size_t kMaxDatagrams = 512;      // Two parts each are as many as one write can take.
  static constexpr size_t kMaxBurstDatagrams = 64;  // The kernel's UDP_MAX_SEGMENTS, at its lowest.
  static constexpr size_t kMaxBurstBytes = 65'000;

  static bool extends(const Burst& burst, const Flow& flow, const Outgoing& datagram) {
    if (burst.flow != &flow || flow.stream != nullptr) return burst.flow == &flow;
    const size_t size = datagram.size();
    const bool all_full = burst.size == burst.datagrams.size() * burst.segment_size;
    return all_full && size > 0 && size <= burst.segment_size && burst.traffic_class() == datagram.traffic_class &&
           burst.size + size <= kMaxBurstBytes && burst.datagrams.size() < kMaxBurstDatagrams;
  }

  void add_part(Burst& burst, Bytes part) {
    parts_[part_count_++] = {const_cast<uint8_t*>(part.data()), part.size()};
    burst.parts = {burst.parts.data(), burst.parts.size() + 1};
  }

  std::array<Burst, kMaxBursts> bursts_{};
  std::array<Outgoing, kMaxDatagrams> datagrams_{};
  std::array<iovec, kMaxBursts + 2 * kMaxDatagrams> parts_{};
  size_t burst_count_ = 0;
  size_t datagram_count_ = 0;
  size_t part_count_ = 0;
};

}  // namespace ramreel
