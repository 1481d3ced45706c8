#pragma once

#include <sys/socket.h>

#include <optional>

#include "os/descriptor.hpp"
#include "packet/endpoint.hpp"

namespace ramreel {

// IPV6_FLOWINFO, which the C library does not define.
constexpr int kIpv6FlowInfo = 11;

template <typename Value>
bool set_option(const Descriptor& socket, int level, int name, Value value) {
  return setsockopt(socket.get(), level, name, &value, sizeof value) == 0;
}

// Asks for a buffer beyond the system's limit where privileges allow, and up to that limit where they do not.
void grow_receive_buffer(const Descriptor& socket, int bytes);
void grow_send_buffer(const Descriptor& socket, int bytes);

// The bit of the packet mark by which a firewall knows the gateway's packets: `MARK` in src/intercept/marks.ts.
constexpr uint32_t kGatewayMark = 0x1000'0000;

// Sets the DSCP of all that a socket sends from now on.
void set_traffic_class(const Descriptor& socket, uint8_t traffic_class);

// A non-blocking socket bound to `local`, which may be another host's address. The gateway's rules deliver a passing
// packet to such a socket if one matches it, so opening one is all it takes to intercept a flow.
Descriptor bind_transparent(int type, const Endpoint& local, int protocol = 0);

// The same, connected. For UDP, a remote port of zero accepts any. For TCP, the handshake is only begun.
Descriptor connect_transparent(int type, const Endpoint& local, const Endpoint& remote);

void connect_to(const Descriptor& socket, const Endpoint& remote);

// A UDP socket that is connected to this port instead of `port` no longer intercepts that flow.
constexpr uint16_t another_port(uint16_t port) { return port == 1 ? 2 : 1; }

// For IPv4. An empty name leaves the interface to the socket's own address.
void prepare_multicast(const Descriptor& socket, int hops, const std::string& interface);

// A socket that hears nothing but one multicast group and port, once it has joined that group.
Descriptor bind_group(const Endpoint& group);

// An empty name leaves the interface to the routing table. With a source, only that sender is asked for.
void join_group(const Descriptor& socket, const Address& group, const std::string& interface,
                const std::optional<Address>& source);

// Of a connected socket. Nothing if it has lost its route.
std::optional<size_t> path_mtu(const Descriptor& socket, bool v6);

uint16_t local_port(const Descriptor& socket);

}  // namespace ramreel
