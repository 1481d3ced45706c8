#include "port/socket.hpp"

#include <net/if.h>

#include <cstring>

namespace ramreel {

void grow_receive_buffer(const Descriptor& socket, int bytes) {
  if (!set_option(socket, SOL_SOCKET, SO_RCVBUFFORCE, bytes)) set_option(socket, SOL_SOCKET, SO_RCVBUF, bytes);
}

void grow_send_buffer(const Descriptor& socket, int bytes) {
  if (!set_option(socket, SOL_SOCKET, SO_SNDBUFFORCE, bytes)) set_option(socket, SOL_SOCKET, SO_SNDBUF, bytes);
}

// An IPv6 socket may be carrying IPv4, so both are set.
void set_traffic_class(const Descriptor& socket, uint8_t traffic_class) {
  set_option(socket, IPPROTO_IP, IP_TOS, int{traffic_class});
  set_option(socket, IPPROTO_IPV6, IPV6_TCLASS, int{traffic_class});
}

Descriptor bind_transparent(int type, const Endpoint& local, int protocol) {
  Descriptor socket(checked(::socket(local.address.family(), type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol), "socket"));
  // Without the privilege, the machine's own addresses still bind, and any other is refused below.
  if (local.address.v6) {
    set_option(socket, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
  } else {
    set_option(socket, IPPROTO_IP, IP_TRANSPARENT, 1);
  }
  set_option(socket, SOL_SOCKET, SO_MARK, kGatewayMark);
  // One origin port may face many viewers.
  if (local.port != 0) set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  const SocketAddress raw = local.raw();
  checked(bind(socket.get(), &raw.any, sizeof raw), "bind");
  return socket;
}

Descriptor connect_transparent(int type, const Endpoint& local, const Endpoint& remote) {
  Descriptor socket = bind_transparent(type, local);
  connect_to(socket, remote);
  return socket;
}

void connect_to(const Descriptor& socket, const Endpoint& remote) {
  const SocketAddress raw = remote.raw();
  if (connect(socket.get(), &raw.any, sizeof raw) < 0 && errno != EINPROGRESS) checked(-1, "connect");
}

void prepare_multicast(const Descriptor& socket, int hops, const std::string& interface) {
  set_option(socket, IPPROTO_IP, IP_MULTICAST_TTL, hops);
  if (interface.empty()) return;
  const ip_mreqn choice{.imr_ifindex = static_cast<int>(if_nametoindex(interface.c_str()))};
  checked(choice.imr_ifindex != 0 && set_option(socket, IPPROTO_IP, IP_MULTICAST_IF, choice) ? 0 : -1,
          "choose the interface for multicast");
}

Descriptor bind_group(const Endpoint& group) {
  const bool v6 = group.address.v6;
  Descriptor socket(checked(::socket(group.address.family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "socket"));
  set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  // By default a socket also gets what other sockets have joined, from any interface and any sender.
  set_option(socket, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_MULTICAST_ALL : IP_MULTICAST_ALL, 0);
  const SocketAddress raw = group.raw();
  checked(bind(socket.get(), &raw.any, sizeof raw), "bind");
  return socket;
}

void join_group(const Descriptor& socket, const Address& group, const std::string& interface,
                const std::optional<Address>& source) {
  const auto stored = [](const Address& address) {
    const SocketAddress raw = Endpoint{address}.raw();
    sockaddr_storage storage{};
    std::memcpy(&storage, &raw, sizeof raw);
    return storage;
  };
  const unsigned index = interface.empty() ? 0 : if_nametoindex(interface.c_str());
  checked(index != 0 || interface.empty() ? 0 : -1, "find the interface");
  const int level = group.v6 ? IPPROTO_IPV6 : IPPROTO_IP;
  const bool joined = source ? set_option(socket, level, MCAST_JOIN_SOURCE_GROUP,
                                          group_source_req{index, stored(group), stored(*source)})
                             : set_option(socket, level, MCAST_JOIN_GROUP, group_req{index, stored(group)});
  checked(joined ? 0 : -1, "join");
}

std::optional<size_t> path_mtu(const Descriptor& socket, bool v6) {
  int mtu = 0;
  socklen_t size = sizeof mtu;
  if (getsockopt(socket.get(), v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_MTU : IP_MTU, &mtu, &size) < 0)
    return std::nullopt;
  return static_cast<size_t>(mtu);
}

uint16_t local_port(const Descriptor& socket) {
  SocketAddress raw{};
  socklen_t size = sizeof raw;
  checked(getsockname(socket.get(), &raw.any, &size), "getsockname");
  return raw.port();
}

}  // namespace ramreel
