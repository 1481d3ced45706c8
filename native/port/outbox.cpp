#include "port/outbox.hpp"

#include <algorithm>

#include "port/socket_port.hpp"

namespace ramreel {
namespace {

// The burst that renews it also keeps the kernel's neighbour and connection tracking entries in use.
constexpr auto kNextHopLifetime = std::chrono::seconds(5);
// The first few bursts of a flow may be waiting for ARP.
constexpr uint8_t kMaxMisses = 4;

}  // namespace

void Outbox::admit(const Flow& flow) const {
  if (skips_sockets() && flow.may_skip_socket) prepare_for_echoes(flow.socket, flow.mould.v6());
}

std::span<uint8_t> Outbox::copy(Bytes bytes) {
  if (copied_ + bytes.size() > copies_->size()) {
    flush();
    copied_ = 0;
  }
  const auto room = std::span(*copies_).subspan(copied_, bytes.size());
  std::ranges::copy(bytes, room.begin());
  copied_ += (bytes.size() + 7) & ~size_t{7};
  return room;
}

Outbox::Way Outbox::way_of(const Burst& burst) const {
  const Flow& flow = *burst.flow;
  if (flow.stream != nullptr) return Way::stream;
  if (!flow.may_skip_socket || !skips_sockets()) return Way::socket;
  if (now_ >= flow.path.expires || known_changes_ != flow.path.route_changes) return Way::learn;
  if (xdp_ != nullptr && xdp_->carries(flow, burst.segment_size)) return Way::xdp;
  return packet_port_ && flow.fits(burst.segment_size) ? Way::packet : Way::socket;
}

void Outbox::flush() {
  if (batch_.empty()) return;
  now_ = std::chrono::steady_clock::now();
  known_changes_ = route_changes_.load(std::memory_order_relaxed);
  for (auto rest = batch_.bursts(); !rest.empty();) {
    const Way way = way_of(rest.front());
    // Learning changes the way of its flow's next burst.
    const auto differs = [&](const Burst& burst) { return way == Way::learn || way_of(burst) != way; };
    const auto count = static_cast<size_t>(std::ranges::find_if(rest.subspan(1), differs) - rest.begin());
    send(way, rest.first(count));
    rest = rest.subspan(count);
  }
  batch_.clear();
}

void Outbox::send(Way way, std::span<const Burst> bursts) {
  if (way == Way::xdp) totals_.dropped += xdp_->send(bursts);
  if (way == Way::packet) totals_.dropped += packet_port_->send(bursts);
  if (way == Way::learn) send_and_learn(bursts.front());
  for (const Burst& burst : bursts) {
    if (way == Way::stream) burst.flow->stream->write(burst.parts.subspan(1));
    if (way != Way::socket) continue;
    totals_.by_socket += burst.datagrams.size();
    totals_.dropped += send_by_socket(burst);
  }
}

void Outbox::send_and_learn(const Burst& burst) {
  Flow& flow = *burst.flow;
  Path& path = flow.path;
  discard_echoes(flow.socket);
  totals_.dropped += send_by_socket(burst, true);
  path.hop = read_echo(flow.socket, flow.mould, burst.traffic_class());
  path.route_changes = known_changes_;
  path.misses = path.hop ? 0 : std::min<uint8_t>(path.misses + 1, kMaxMisses);
  path.expires = path.hop || path.misses == kMaxMisses ? now_ + kNextHopLifetime : now_;
  flow.by_packet_port = path.hop && (xdp_ == nullptr || !xdp_->carries(flow, 0));
  if (!path.hop) totals_.by_socket += burst.datagrams.size();
}

}  // namespace ramreel
