#pragma once

#include <linux/if_packet.h>
#include <sys/socket.h>

#include <array>
#include <span>

#include "port/batch.hpp"

namespace ramreel {

// Sends whole Ethernet frames through AF_PACKET: one system call for many viewers, one pass of the stack for a burst.
// Frames go through the device's queue, so the operator's shaping holds, and the kernel segments and checksums in
// software where the device cannot.
class PacketPort {
 public:
  static constexpr uint8_t kSegmentUdp = 5;  // VIRTIO_NET_HDR_GSO_UDP_L4

  explicit PacketPort(uint8_t segmentation = kSegmentUdp);

  // Turns false at the first burst before Linux 6.2. Each burst must then be a single datagram.
  bool segments() const { return segments_; }

  // Returns how many datagrams the kernel had no room for.
  size_t send(std::span<const Burst> bursts);

 private:
  // struct virtio_net_hdr, whose own header file is not valid C++.
  struct Offload {
    uint8_t flags;
    uint8_t segmentation;
    uint16_t headers_size;
    uint16_t segment_size;
    uint16_t checksum_start;
    uint16_t checksum_offset;
  };
  struct Envelope {
    Offload offload;
    std::array<uint8_t, 14 + kMaxIpUdpSize> frame;
  };

  void frame(const Burst& burst, size_t slot);
  size_t recover(const Burst& burst);

  Descriptor socket_;
  std::array<Envelope, Batch::kMaxBursts> envelopes_{};
  std::array<sockaddr_ll, Batch::kMaxBursts> devices_{};
  std::array<mmsghdr, Batch::kMaxBursts> messages_{};
  uint8_t segmentation_;
  bool segments_ = true;
};

}  // namespace ramreel
