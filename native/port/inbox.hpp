#pragma once

#include <sys/socket.h>

#include <array>
#include <memory>
#include <span>
#include <utility>

#include "os/archive.hpp"
#include "os/descriptor.hpp"
#include "packet/endpoint.hpp"

namespace ramreel {

struct Incoming {
  Bytes bytes;
  const SocketAddress* source = nullptr;
  const SocketAddress* destination = nullptr;  // As the sender addressed it. Known on control sockets only.
  uint8_t traffic_class = 0;
  uint32_t flow_label = 0;
  uint32_t socket_drops = 0;  // How many datagrams the kernel had dropped at the socket, in all, before this one.
};

// Follows one socket's drops, which mostly come from a buffer that was not read in time.
class SocketDrops {
 public:
  // How many were dropped just before this datagram. Several that the kernel had joined count as one.
  uint32_t take_new(const Incoming& datagram) { return advance_to(datagram.socket_drops); }
  // Asks the kernel, since no datagram tells of the drops that came after the last one.
  uint32_t take_rest(const Descriptor& socket);
  void carry(Archive& archive) {
    if (archive.version() >= 2) archive(known_);
  }

 private:
  // A datagram that was already waiting when the kernel was asked has an older total.
  uint32_t advance_to(uint32_t total) {
    return static_cast<int32_t>(total - known_) > 0 ? total - std::exchange(known_, total) : 0;
  }

  uint32_t known_ = 0;
};

// Receives datagrams in batches. One serves all of an engine's sockets: a batch lasts until the next is read.
class Inbox {
 public:
  static constexpr size_t kBatch = 32;

  // Asks the kernel for what an Incoming holds beside its bytes.
  static void prepare_for_media(const Descriptor& socket, bool v6);
  static void prepare_for_control(const Descriptor& socket, bool v6);

  std::span<const Incoming> receive(const Descriptor& socket);
  // Whether the last read filled the batch, so that more may be waiting.
  bool more() const { return used_ == kBatch; }
  // Whether the last socket read had heard by ICMP that its far end is gone.
  bool unreachable() const { return unreachable_; }
  // Counts the datagrams that a socket had no room for, and those that did not fit a batch because the kernel had
  // joined more of them than expected.
  uint64_t dropped() const { return dropped_; }
  void count_dropped(uint32_t count) { dropped_ += count; }

 private:
  static constexpr size_t kMaxSegments = 128;
  // Room for the largest datagram. Pages that no datagram reaches are never touched.
  using Buffers = std::array<std::array<uint8_t, 65'536>, kBatch>;
  struct Slot {
    iovec part;
    SocketAddress source;
    SocketAddress destination;
    alignas(cmsghdr) std::array<uint8_t, 3 * CMSG_SPACE(sizeof(int)) + 2 * CMSG_SPACE(sizeof(SocketAddress))> options;
  };

  std::unique_ptr<Buffers> buffers_ = std::make_unique_for_overwrite<Buffers>();
  std::array<Slot, kBatch> slots_{};
  std::array<mmsghdr, kBatch> messages_{};
  std::array<Incoming, kBatch * kMaxSegments> batch_{};
  bool unreachable_ = false;
  uint64_t dropped_ = 0;
  size_t used_ = kBatch;  // Slots that the kernel has written to, which must be set up afresh.
};

}  // namespace ramreel
