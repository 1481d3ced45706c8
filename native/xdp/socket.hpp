#pragma once

#include <xdp/xsk.h>

#include <memory>
#include <string>
#include <vector>

#include "port/xdp.hpp"

namespace ramreel {

// An AF_XDP socket on one queue, with frames of its own. One thread may send while another receives.
class XdpSocket final : public Xdp::Queue {
 public:
  XdpSocket(const std::string& interface, uint32_t queue, bool zero_copy);

  const Descriptor& descriptor() const { return descriptor_; }
  bool carries(const Flow& flow, size_t datagram_size) const override;
  size_t send(std::span<const Burst> bursts) override;

  template <typename Take>
  void receive(Take take) {
    uint32_t from = 0;
    uint32_t to = 0;
    const uint32_t count = xsk_ring_cons__peek(&received_, kReceiveBatch, &from);
    xsk_ring_prod__reserve(&empty_, count, &to);
    for (uint32_t at = 0; at < count; ++at) {
      const xdp_desc& frame = *xsk_ring_cons__rx_desc(&received_, from + at);
      take(Bytes(frames_.get() + frame.addr, frame.len));
      *xsk_ring_prod__fill_addr(&empty_, to + at) = frame.addr - frame.addr % kFrameSize;
    }
    xsk_ring_cons__release(&received_, count);
    xsk_ring_prod__submit(&empty_, count);
    if (xsk_ring_prod__needs_wakeup(&empty_)) recv(descriptor_.get(), nullptr, 0, MSG_DONTWAIT);
  }

 private:
  static constexpr uint32_t kFrameSize = 2048;
  static constexpr uint32_t kReceiveFrames = 4096;
  static constexpr uint32_t kSendFrames = 2048;
  static constexpr size_t kBytes = size_t{kFrameSize} * (kReceiveFrames + kSendFrames);
  static constexpr uint32_t kReceiveBatch = 256;

  void kick();
  void reclaim();

  int interface_;
  bool zero_copy_;
  std::unique_ptr<uint8_t, void (*)(uint8_t*)> frames_;
  xsk_ring_prod empty_{};
  xsk_ring_cons received_{};
  xsk_ring_prod outgoing_{};
  xsk_ring_cons sent_{};
  std::unique_ptr<xsk_umem, int (*)(xsk_umem*)> memory_{nullptr, xsk_umem__delete};
  std::unique_ptr<xsk_socket, void (*)(xsk_socket*)> socket_{nullptr, xsk_socket__delete};
  Descriptor descriptor_;
  std::vector<uint64_t> spare_;  // The last freed is used first, while it is still in the cache.
};

}  // namespace ramreel
