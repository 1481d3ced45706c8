#pragma once

#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <span>

#include "os/descriptor.hpp"
#include "packet/checksum.hpp"
#include "packet/mould.hpp"
#include "port/next_hop.hpp"

namespace ramreel {

// A flow's next hop, and how long it may be trusted.
struct Path {
  std::optional<NextHop> hop;
  std::chrono::steady_clock::time_point expires{};
  uint32_t route_changes = 0;  // The count of changes when it was learnt.
  uint8_t misses = 0;          // Bursts in a row that have taught nothing.
};

// A connection that takes packets in place of a port.
class Stream {
 public:
  virtual ~Stream() = default;
  virtual void write(std::span<iovec> parts) = 0;

  size_t promised = 0;  // Bytes in the outbox that are yet to be written.
};

// One stream of datagrams from an origin's address to a viewer.
struct Flow {
  Mould mould;
  Descriptor socket;  // Connected along the flow. It carries what the other ports cannot.
  bool may_skip_socket = false;
  uint32_t flow_label = 0;
  Stream* stream = nullptr;
  bool to_sibling = false;

  // The outbox's own.
  Path path{};
  uint16_t next_id = 0;
  bool socket_segments = true;
  bool by_packet_port = false;
  bool refused = false;  // An ICMP error says that nothing listens at the far end.

  // Whether a datagram can go as one frame, without the kernel's IP layer.
  bool fits(size_t datagram_size) const { return path.hop && mould.size() + datagram_size <= path.hop->mtu; }
};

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

// A packet on its way out. Its payload must stay where it is until the outbox has been flushed.
struct Outgoing {
  Head head{};
  uint8_t traffic_class = 0;
  uint16_t payload_sum = 0;
  Bytes payload{};

  size_t size() const { return head.size + payload.size(); }
  // After a head of odd size, the payload's bytes change places in each word.
  uint16_t sum() const { return fold(ones_sum(head.view()) + (payload_sum << head.size % 2 * 8)); }
};

// Datagrams of one flow that can leave in one send: all of one size, but the last may be shorter.
struct Burst {
  Flow* flow;
  std::span<const Outgoing> datagrams;
  std::span<iovec> parts;  // A spare slot for a port's own headers, then each datagram's parts.
  size_t segment_size;
  size_t size;

  uint8_t traffic_class() const { return datagrams.front().traffic_class; }
};

}  // namespace ramreel
