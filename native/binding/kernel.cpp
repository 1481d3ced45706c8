// Netlink and packet sockets, which Node cannot make by itself.
#include <linux/if_packet.h>

#include "binding/convert.hpp"
#include "os/netlink.hpp"
#include "port/socket.hpp"

namespace ramreel::js {
namespace {

// Holds the reports of a few thousand viewers who connect at once.
constexpr int kNetlinkBufferBytes = 16 << 20;

}  // namespace

std::shared_ptr<NetlinkSocket> Kernel::open_netlink(int32_t protocol, const std::vector<uint32_t>& groups,
                                                    const Callback& on_readable, std::optional<int32_t> inherited) {
  try {
    Descriptor opened = inherited ? Descriptor(*inherited) : ramreel::open_netlink(protocol, groups);
    grow_receive_buffer(opened, kNetlinkBufferBytes);
    // What did not fit is lost either way, and an error in its place would only interrupt the reading.
    set_option(opened, SOL_NETLINK, NETLINK_NO_ENOBUFS, 1);
    auto netlink = std::make_shared<NetlinkSocket>(std::move(opened), on_readable);
    // When Node exits, the waiting thread must stop before it can call again.
    *on_readable.finaliser = [netlink] { netlink->waiter.reset(); };
    return netlink;
  } catch (...) {
    on_readable.release();
    throw;
  }
}

int32_t NetlinkSocket::descriptor() { return socket.get(); }

void NetlinkSocket::send(Bytes message) {
  checked(::send(socket.get(), message.data(), message.size(), 0), "write to netlink");
}

std::optional<Buffer> NetlinkSocket::receive() {
  const ssize_t size = recv(socket.get(), nullptr, 0, MSG_PEEK | MSG_TRUNC);
  if (size < 0) {
    if (waiter) waiter->rearm();
    return std::nullopt;
  }
  std::vector<uint8_t> bytes(static_cast<size_t>(size));
  checked(recv(socket.get(), bytes.data(), bytes.size(), 0), "read from netlink");
  return Buffer{std::move(bytes)};
}

void NetlinkSocket::close() {
  if (!waiter) return;
  waiter.reset();
  socket = Descriptor();
  release_callback();
}

std::shared_ptr<FrameSocket> Kernel::frame_socket() { return std::make_shared<FrameSocket>(); }

bool FrameSocket::send(int32_t interface_index, Bytes frame, uint16_t protocol, uint32_t priority) {
  set_option(socket, SOL_SOCKET, SO_PRIORITY, priority);
  const sockaddr_ll device{.sll_family = AF_PACKET, .sll_protocol = htons(protocol), .sll_ifindex = interface_index};
  return sendto(socket.get(), frame.data(), frame.size(), MSG_DONTWAIT, reinterpret_cast<const sockaddr*>(&device),
                sizeof device) >= 0;
}

void FrameSocket::close() { socket = Descriptor(); }

Probe Kernel::open_probe(bool tcp, const Endpoint& local, const Endpoint& remote) {
  Descriptor probe =
      tcp ? bind_transparent(SOCK_RAW, to_engine(local), IPPROTO_TCP) : bind_transparent(SOCK_DGRAM, to_engine(local));
  connect_to(probe, to_engine(remote));
  const uint16_t port = local_port(probe);
  return {.fd = probe.release(), .port = port};
}

}  // namespace ramreel::js
