// Sockets and locks that Node cannot make by itself. For example, it cannot set IP_TRANSPARENT.
#include <netinet/tcp.h>
#include <sys/file.h>
#include <sys/un.h>

#include "binding/convert.hpp"
#include "port/socket.hpp"
#include "port/socket_port.hpp"

namespace ramreel::js {

uint16_t Native::open_socket(const Turn& turn, Handle handle, const Endpoint& local,
                             const std::optional<Endpoint>& remote) {
  const ramreel::Endpoint near = to_engine(local);
  Descriptor socket =
      remote ? connect_transparent(SOCK_DGRAM, near, to_engine(*remote)) : bind_transparent(SOCK_DGRAM, near);
  const uint16_t port = local_port(socket);
  plane().sockets.try_emplace(handle, *turn, handle, std::move(socket), near.address.v6, Channel::Mode::post);
  return port;
}

void Native::say_on_socket(Handle handle, Bytes bytes, const Endpoint& to) {
  const ramreel::Endpoint far = to_engine(to);
  send_control(plane().sockets.at(handle).socket, bytes, 0, &far);
}

void Native::poll_socket(const Turn& /*turn*/, Handle handle) {
  plane().sockets.at(handle).channel.receive(Clock::now());
}

int32_t Addon::bind_stream(const Endpoint& local) { return bind_transparent(SOCK_STREAM, to_engine(local)).release(); }

std::optional<int32_t> Addon::connect_stream(const Endpoint& local, const Endpoint& remote) {
  try {
    return connect_transparent(SOCK_STREAM, to_engine(local), to_engine(remote)).release();
  } catch (const std::system_error& error) {
    if (local.port != 0 && (error.code().value() == EADDRINUSE || error.code().value() == EADDRNOTAVAIL)) return {};
    throw;
  }
}

AcceptQueue Addon::accept_queue(int32_t listener, int32_t accepted) {
  const auto info_of = [](int socket) {
    tcp_info info{};
    socklen_t size = sizeof info;
    getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size);
    return info;
  };
  // For a listening socket, Linux gives the length of the queue in this field.
  return {.waited_seconds = std::chrono::milliseconds(info_of(accepted).tcpi_last_ack_recv),
          .behind = info_of(listener).tcpi_unacked};
}

std::array<int32_t, 2> Addon::socket_pair() {
  std::array<int32_t, 2> ends{};
  checked(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()), "socketpair");
  return ends;
}

// The engine's sockets share ports, so binding one would not show that another program has it.
bool Addon::port_is_free(const Endpoint& local) {
  const ramreel::Endpoint near = to_engine(local);
  const Descriptor probe(checked(socket(near.address.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0), "socket"));
  const SocketAddress raw = near.raw();
  return bind(probe.get(), &raw.any, sizeof raw) == 0 || errno == EADDRNOTAVAIL;
}

void Addon::send_once(const Endpoint& from, const Endpoint& to, Bytes bytes, uint32_t flow_label) {
  const ramreel::Endpoint far = to_engine(to);
  // The socket is connected to another port, so that an answer which comes before the close is routed, not swallowed.
  const ramreel::Endpoint aside{far.address, another_port(far.port)};
  const Descriptor socket = connect_transparent(SOCK_DGRAM, to_engine(from), aside);
  send_control(socket, bytes, flow_label, &far);
}

// The lock goes with the descriptor, and so with the process.
bool Addon::lock_file(int32_t fd) { return flock(fd, LOCK_EX | LOCK_NB) == 0; }

// Node has no Unix datagram sockets, which systemd listens on. A leading @ means an abstract address.
bool Addon::send_local(const std::string& path, const std::string& text) {
  sockaddr_un address{.sun_family = AF_UNIX};
  const size_t length = path.copy(address.sun_path, sizeof address.sun_path);
  if (path.starts_with('@')) address.sun_path[0] = 0;
  const Descriptor sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  return sendto(sender.get(), text.data(), text.size(), MSG_DONTWAIT, reinterpret_cast<const sockaddr*>(&address),
                offsetof(sockaddr_un, sun_path) + length) >= 0;
}

}  // namespace ramreel::js
