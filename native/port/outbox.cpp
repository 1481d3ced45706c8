#include "port/outbox.hpp"

#include "packet/checksum.hpp"
#include "port/socket_port.hpp"

namespace ramreel {

bool Outbox::by_packet_port(const Flow& flow, size_t size) const {
  return packet_port_ != nullptr && PacketPort::carries(flow, size);
}

bool Outbox::extends(const Burst& burst, const Flow& flow, const Outgoing& datagram, size_t size) const {
  if (flow.stream != nullptr) return burst.flow == &flow && burst.datagrams < kMaxBurstDatagrams;
  const bool all_full = burst.size == burst.datagrams * burst.segment_size;
  return burst.flow == &flow && all_full && size > 0 && size <= burst.segment_size &&
         burst.traffic_class == datagram.traffic_class && burst.datagrams < kMaxBurstDatagrams &&
         burst.size + size <= kMaxBurstBytes && (!by_packet_port(flow, burst.segment_size) || packet_port_->segments());
}

void Outbox::add_part(Burst& burst, Bytes part) {
  parts_[part_count_++] = {const_cast<uint8_t*>(part.data()), part.size()};
  burst.parts = {burst.parts.data(), burst.parts.size() + 1};
}

void Outbox::add(Flow& flow, const Outgoing& datagram) {
  const size_t size = datagram.payload.size() + datagram.head.size;
  if (datagram_count_ == kMaxDatagrams) flush();
  if (burst_count_ == 0 || !extends(bursts_[burst_count_ - 1], flow, datagram, size)) {
    if (burst_count_ == bursts_.size()) flush();
    // After a head of odd size, the payload's bytes change places in each word.
    const uint16_t sum = fold(ones_sum(datagram.head.view()) + (datagram.payload_sum << datagram.head.size % 2 * 8));
    bursts_[burst_count_++] = {&flow, {&parts_[part_count_++], 1}, 0, size, 0, sum, datagram.traffic_class};
  }

  Burst& burst = bursts_[burst_count_ - 1];
  if (datagram.head.size > 0) add_part(burst, (heads_[datagram_count_] = datagram.head).view());
  if (flow.stream != nullptr) flow.stream->promised += size;
  add_part(burst, datagram.payload);
  ++datagram_count_;
  ++burst.datagrams;
  burst.size += size;
  ++totals_.datagrams;
  totals_.bytes += size;
}

void Outbox::flush() {
  size_t unsent = 0;
  const auto send_framed_up_to = [&](size_t end) {
    if (end > unsent) totals_.dropped += packet_port_->send(std::span(bursts_).subspan(unsent, end - unsent));
    unsent = end + 1;
  };
  for (size_t at = 0; at < burst_count_; ++at) {
    const Burst& burst = bursts_[at];
    if (by_packet_port(*burst.flow, burst.segment_size)) continue;
    send_framed_up_to(at);
    if (burst.flow->stream != nullptr) {
      burst.flow->stream->write(burst.parts.subspan(1));
      continue;
    }
    totals_.by_socket += burst.datagrams;
    totals_.dropped += send_by_socket(burst);
  }
  send_framed_up_to(burst_count_);
  burst_count_ = datagram_count_ = part_count_ = 0;
}

}  // namespace ramreel
