#pragma once

#include <atomic>
#include <memory>

#include "os/prefetch.hpp"
#include "port/batch.hpp"
#include "port/packet_port.hpp"
#include "port/xdp.hpp"

namespace ramreel {

// Where one worker's cursors put their packets. It hands each burst to the fastest port that can carry it.
class Outbox {
 public:
  struct Totals {
    uint64_t datagrams = 0;
    uint64_t bytes = 0;
    uint64_t sibling_bytes = 0;
    uint64_t surplus_bytes = 0;  // Sent faster than real time to those who read that fast.
    uint64_t by_socket = 0;
    uint64_t dropped = 0;

    void operator+=(const Totals& other) {
      datagrams += other.datagrams;
      bytes += other.bytes;
      sibling_bytes += other.sibling_bytes;
      surplus_bytes += other.surplus_bytes;
      by_socket += other.by_socket;
      dropped += other.dropped;
    }
  };

  // Without a packet port, all leaves by socket. `route_changes` is a RouteWatch's count.
  Outbox(std::unique_ptr<PacketPort> packet_port, const std::atomic<uint32_t>& route_changes)
      : packet_port_(std::move(packet_port)), route_changes_(route_changes) {}

  void use_xdp(Xdp::Queue* queue) { xdp_ = queue; }
  // Prepares a new flow's socket for learning its next hop.
  void admit(const Flow& flow) const;

  void add(Flow& flow, const Outgoing& datagram) {
    if (batch_.full()) flush();
    if (flow.stream != nullptr) flow.stream->promised += datagram.size();
    totals_.datagrams += !flow.to_sibling;
    (flow.to_sibling ? totals_.sibling_bytes : totals_.bytes) += datagram.size();
    // The payload comes from RAM while the batch fills, not while the kernel waits.
    prefetch_bytes<CacheLevel::second>(datagram.payload.data(), std::min(datagram.payload.size(), kPrefetchedBytes));
    batch_.add(flow, datagram, segments() || !flow.by_packet_port);
  }
  // A copy that lasts until it has been sent, if it is added before the next is made.
  std::span<uint8_t> copy(Bytes bytes);
  // Sends all that was added, so that the memory which it points to may change.
  void flush();

  bool segments() const { return !packet_port_ || packet_port_->segments(); }
  void count_sent(size_t bytes) { totals_.bytes += bytes; }
  void count_surplus(size_t bytes) { totals_.surplus_bytes += bytes; }
  const Totals& totals() const { return totals_; }

 private:
  // With `learn`, a burst goes by socket, and the flow's next hop is learnt from the kernel's echo of it.
  enum class Way : uint8_t { stream, xdp, packet, socket, learn };
  static constexpr size_t kPrefetchedBytes = 2048;

  using Copies = std::array<uint8_t, 1 << 20>;

  bool skips_sockets() const { return packet_port_ || xdp_ != nullptr; }
  Way way_of(const Burst& burst) const;
  void send(Way way, std::span<const Burst> bursts);
  void send_and_learn(const Burst& burst);

  std::unique_ptr<PacketPort> packet_port_;
  Xdp::Queue* xdp_ = nullptr;
  const std::atomic<uint32_t>& route_changes_;
  // These two are read once for each batch, so that a burst's way cannot change while it is being sent.
  uint32_t known_changes_ = 0;
  std::chrono::steady_clock::time_point now_;
  Totals totals_;
  std::unique_ptr<Copies> copies_ = std::make_unique_for_overwrite<Copies>();
  size_t copied_ = 0;
  Batch batch_;
};

}  // namespace ramreel
