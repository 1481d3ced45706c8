#pragma once

#include <sys/uio.h>

#include <memory>
#include <optional>
#include <span>

#include "os/descriptor.hpp"
#include "packet/mould.hpp"
#include "port/next_hop.hpp"

namespace ramreel {

// Shared by all flows to one address, and refreshed in one place.
using Path = std::optional<NextHop>;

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
  Descriptor socket;  // Connected along the flow. It carries what the `packet` port cannot.
  std::shared_ptr<const Path> path{};
  uint32_t flow_label = 0;
  Stream* stream = nullptr;
  uint16_t next_id = 0;
  bool socket_segments = true;
  bool refused = false;  // An ICMP error says that nothing listens at the far end.
};

// Datagrams of one flow that can leave in one send: all of one size, but the last may be shorter.
struct Burst {
  Flow* flow;
  std::span<iovec> parts;  // A spare slot for a port's own headers, then each datagram's parts.
  size_t datagrams;
  size_t segment_size;
  size_t size;
  uint16_t sum;  // Of the first datagram.
  uint8_t traffic_class;
};

}  // namespace ramreel
