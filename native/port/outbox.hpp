#pragma once

#include <algorithm>
#include <array>

#include "packet/rtp.hpp"
#include "port/burst.hpp"
#include "port/packet_port.hpp"

namespace ramreel {

// The headers that are one viewer's own: a frame's, RTP's, an extension's and a fragment's.
struct Head {
  std::array<uint8_t, 35> bytes;
  uint8_t size = 0;

  uint8_t* end() { return bytes.data() + size; }
  Bytes view() const { return {bytes.data(), size}; }
  void add(Bytes more) {
    std::ranges::copy(more, end());
    size += more.size();
  }
};

// A packet on its way out. The payload stays where it is until the outbox is flushed.
struct Outgoing {
  Head head{};
  Bytes payload{};
  uint16_t payload_sum = 0;
  uint8_t traffic_class = 0;
};

// Gathers datagrams into bursts and hands them, in order, to the port that can carry them.
class Outbox {
 public:
  // Without a packet port, everything leaves by socket.
  explicit Outbox(PacketPort* packet_port) : packet_port_(packet_port) {}

  void add(Flow& flow, const Outgoing& datagram);
  void flush();

  struct Totals {
    uint64_t datagrams = 0;
    uint64_t bytes = 0;
    uint64_t by_socket = 0;
    uint64_t dropped = 0;
  };
  const Totals& totals() const { return totals_; }

 private:
  static constexpr size_t kMaxDatagrams = 512;
  static constexpr size_t kMaxBurstDatagrams = 64;  // The kernel's UDP_MAX_SEGMENTS, at its lowest.
  static constexpr size_t kMaxBurstBytes = 65'000;

  bool by_packet_port(const Flow& flow, size_t size) const;
  bool extends(const Burst& burst, const Flow& flow, const Outgoing& datagram, size_t size) const;
  void add_part(Burst& burst, Bytes part);

  PacketPort* packet_port_;
  std::array<Burst, PacketPort::kMaxBursts> bursts_{};
  std::array<Head, kMaxDatagrams> heads_{};
  std::array<iovec, PacketPort::kMaxBursts + 2 * kMaxDatagrams> parts_{};
  size_t burst_count_ = 0;
  size_t datagram_count_ = 0;
  size_t part_count_ = 0;
  Totals totals_;
};

}  // namespace ramreel
