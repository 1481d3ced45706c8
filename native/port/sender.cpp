#include "port/sender.hpp"

#include <pthread.h>

#include "port/socket_port.hpp"

namespace ramreel {

Sender::Sender(std::unique_ptr<PacketPort> packet_port, Xdp::Queue* xdp, bool threaded)
    : packet_port_(std::move(packet_port)), xdp_(xdp), ring_(threaded ? kRingBatches : 1), filling_(ring_.data()) {
  if (threaded) thread_ = std::thread([this] { work(); });
}

Sender::~Sender() {
  if (!thread_.joinable()) return;
  wait_until_at_most(0);
  stopping_ = true;
  ++submitted_;
  submitted_.notify_one();
  thread_.join();
}

void Sender::submit() {
  if (filling_->empty()) return;
  if (ring_.size() == 1) return send(*filling_);
  filling_ = &ring_[++submitted_ % kRingBatches];
  submitted_.notify_one();
  wait_until_at_most(kRingBatches - 1);
}

void Sender::drain() {
  submit();
  wait_until_at_most(0);
}

void Sender::wait_until_at_most(uint32_t batches) {
  for (uint32_t done = completed_; submitted_ - done > batches; done = completed_) completed_.wait(done);
}

void Sender::work() {
  pthread_setname_np(pthread_self(), "ramreel-worker");
  for (uint32_t next = 0;; ++next) {
    submitted_.wait(next);
    if (stopping_) return;
    send(ring_[next % kRingBatches]);
    ++completed_;
    completed_.notify_one();
  }
}

Sender::Way Sender::way_of(const Flow& flow, size_t size) const {
  if (flow.stream != nullptr) return Way::stream;
  if (xdp_ != nullptr && xdp_->carries(flow, size)) return Way::xdp;
  return packet_port_ && flow.fits(size) ? Way::packet : Way::socket;
}

void Sender::send(Batch& batch) {
  const auto way = [&](const Burst& burst) { return way_of(*burst.flow, burst.segment_size); };
  for (auto rest = batch.bursts(); !rest.empty();) {
    const Way first = way(rest.front());
    const auto count = static_cast<size_t>(
        std::ranges::find_if(rest, [&](const Burst& burst) { return way(burst) != first; }) - rest.begin());
    send(first, rest.first(count));
    rest = rest.subspan(count);
  }
  batch.clear();
}

void Sender::send(Way way, std::span<const Burst> bursts) {
  size_t dropped = 0;
  if (way == Way::xdp) dropped = xdp_->send(bursts);
  if (way == Way::packet) dropped = packet_port_->send(bursts);
  for (const Burst& burst : bursts) {
    if (way == Way::stream) burst.flow->stream->write(burst.parts.subspan(1));
    if (way != Way::socket) continue;
    by_socket_.fetch_add(burst.datagrams.size(), std::memory_order_relaxed);
    dropped += send_by_socket(burst);
  }
  if (dropped > 0) dropped_ += dropped;
}

}  // namespace ramreel
