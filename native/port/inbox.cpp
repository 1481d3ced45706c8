#include "port/inbox.hpp"

#include <linux/sock_diag.h>
#include <netinet/udp.h>

#include <algorithm>
#include <cstring>

#include "port/socket.hpp"

namespace ramreel {
namespace {

// Rides out a few tenths of a second of the fastest titles.
constexpr int kReceiveBufferBytes = 4 << 20;

// The low two bits tell of congestion on one trip, and must not be replayed.
constexpr uint8_t kDscpMask = 0xFC;

// Returns the size of each datagram, if the kernel has joined several.
size_t read_options(msghdr& message, Incoming& datagram, SocketAddress& destination) {
  int segment_size = 0;
  for (cmsghdr* option = CMSG_FIRSTHDR(&message); option != nullptr; option = CMSG_NXTHDR(&message, option)) {
    if (option->cmsg_level == SOL_UDP) {
      std::memcpy(&segment_size, CMSG_DATA(option), sizeof segment_size);
    } else if (option->cmsg_level == SOL_SOCKET && option->cmsg_type == SO_RXQ_OVFL) {
      std::memcpy(&datagram.socket_drops, CMSG_DATA(option), sizeof datagram.socket_drops);
    } else if (option->cmsg_level == IPPROTO_IP && option->cmsg_type == IP_TOS) {
      datagram.traffic_class = *CMSG_DATA(option) & kDscpMask;
    } else if (option->cmsg_level == IPPROTO_IPV6 && option->cmsg_type == kIpv6FlowInfo) {
      const uint32_t info = load32(CMSG_DATA(option));
      datagram.traffic_class = info >> 20 & kDscpMask;
      datagram.flow_label = info & 0xF'FFFF;
    } else if (option->cmsg_type == (option->cmsg_level == IPPROTO_IP ? IP_ORIGDSTADDR : IPV6_ORIGDSTADDR)) {
      std::memcpy(&destination, CMSG_DATA(option), std::min(sizeof destination, option->cmsg_len - CMSG_LEN(0)));
      datagram.destination = &destination;
    }
  }
  return segment_size > 0 ? static_cast<size_t>(segment_size) : datagram.bytes.size();
}

void prepare(const Descriptor& socket, bool v6) {
  set_option(socket, SOL_SOCKET, SO_RXQ_OVFL, 1);
  set_option(socket, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? kIpv6FlowInfo : IP_RECVTOS, 1);
}

}  // namespace

uint32_t SocketDrops::take_rest(const Descriptor& socket) {
  std::array<uint32_t, SK_MEMINFO_VARS> figures{};
  socklen_t size = sizeof figures;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_MEMINFO, figures.data(), &size) != 0) return 0;
  return advance_to(figures[SK_MEMINFO_DROPS]);
}

void Inbox::prepare_for_control(const Descriptor& socket, bool v6) {
  set_option(socket, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_RECVORIGDSTADDR : IP_RECVORIGDSTADDR, 1);
  prepare(socket, v6);
}

void Inbox::prepare_for_media(const Descriptor& socket, bool v6) {
  grow_receive_buffer(socket, kReceiveBufferBytes);
  set_option(socket, SOL_UDP, UDP_GRO, 1);
  prepare(socket, v6);
}

std::span<const Incoming> Inbox::receive(const Descriptor& socket) {
  for (size_t at = 0; at < used_; ++at) {
    Slot& slot = slots_[at];
    slot.part = {(*buffers_)[at].data(), (*buffers_)[at].size()};
    msghdr& message = messages_[at].msg_hdr;
    message.msg_name = &slot.source;
    message.msg_namelen = sizeof slot.source;
    message.msg_iov = &slot.part;
    message.msg_iovlen = 1;
    message.msg_control = slot.options.data();
    message.msg_controllen = slot.options.size();
  }

  int count = recvmmsg(socket.get(), messages_.data(), kBatch, MSG_DONTWAIT, nullptr);
  // A pending ICMP error is reported once, ahead of the data.
  unreachable_ = count < 0 && errno == ECONNREFUSED;
  if (count < 0 && errno != EAGAIN) count = recvmmsg(socket.get(), messages_.data(), kBatch, MSG_DONTWAIT, nullptr);
  used_ = static_cast<size_t>(std::max(count, 0));

  size_t datagrams = 0;
  for (size_t at = 0; at < used_; ++at) {
    Incoming joined{{(*buffers_)[at].data(), messages_[at].msg_len}, &slots_[at].source};
    const size_t segment_size = read_options(messages_[at].msg_hdr, joined, slots_[at].destination);
    Bytes rest = joined.bytes;
    do {
      joined.bytes = rest.first(std::min(segment_size, rest.size()));
      rest = rest.subspan(joined.bytes.size());
      if (datagrams < batch_.size()) {
        batch_[datagrams++] = joined;
      } else {
        ++dropped_;
      }
    } while (!rest.empty());
  }
  return std::span(batch_).first(datagrams);
}

}  // namespace ramreel
