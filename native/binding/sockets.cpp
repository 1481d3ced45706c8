#include <sys/file.h>
#include <sys/un.h>

#include <array>

#include "binding/convert.hpp"
#include "binding/exports.hpp"
#include "port/socket.hpp"
#include "port/socket_port.hpp"

namespace ramreel {
namespace {

// Node cannot set IP_TRANSPARENT, so these make the socket and hand over its descriptor.

Napi::Value bind_stream(const Napi::CallbackInfo& info) {
  return Napi::Value::From(info.Env(), bind_transparent(SOCK_STREAM, Argument(info[0]).endpoint()).release());
}

Napi::Value connect_stream(const Napi::CallbackInfo& info) {
  return Napi::Value::From(
      info.Env(),
      connect_transparent(SOCK_STREAM, Argument(info[0]).endpoint(), Argument(info[1]).endpoint()).release());
}

Napi::Value socket_pair(const Napi::CallbackInfo& info) {
  std::array<int, 2> ends{};
  checked(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()), "socketpair");
  return to_array(info.Env(), ends, [&](int end) { return Napi::Value::From(info.Env(), end); });
}

// The engine's sockets share ports, so binding one would not show that another program has it.
Napi::Value port_is_free(const Napi::CallbackInfo& info) {
  const Endpoint local = Argument(info[0]).endpoint();
  const Descriptor probe(checked(socket(local.address.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0), "socket"));
  const SocketAddress raw = local.raw();
  return Napi::Value::From(info.Env(), bind(probe.get(), &raw.any, sizeof raw) == 0 || errno == EADDRNOTAVAIL);
}

void send_once(const Napi::CallbackInfo& info) {
  const Endpoint to = Argument(info[1]).endpoint();
  // Connected to another port, so that an answer which comes before the close is routed, and not swallowed here.
  const Endpoint aside{to.address, static_cast<uint16_t>(to.port == 1 ? 2 : 1)};
  const Descriptor socket = connect_transparent(SOCK_DGRAM, Argument(info[0]).endpoint(), aside);
  send_control(socket, Argument(info[2]).bytes(), Argument(info[3]).whole<uint32_t>(), &to);
}

// The lock goes with the descriptor, and so with the process.
Napi::Value lock_file(const Napi::CallbackInfo& info) {
  return Napi::Value::From(info.Env(), flock(Argument(info[0]).whole<int>(), LOCK_EX | LOCK_NB) == 0);
}

// Node has no Unix datagram sockets, which systemd listens on. A leading @ means an abstract address.
Napi::Value send_local(const Napi::CallbackInfo& info) {
  const std::string path = Argument(info[0]).text();
  const std::string text = Argument(info[1]).text();
  sockaddr_un address{.sun_family = AF_UNIX};
  const size_t length = path.copy(address.sun_path, sizeof address.sun_path);
  if (path.starts_with('@')) address.sun_path[0] = 0;
  const Descriptor sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const ssize_t sent = sendto(sender.get(), text.data(), text.size(), MSG_DONTWAIT,
                              reinterpret_cast<const sockaddr*>(&address), offsetof(sockaddr_un, sun_path) + length);
  return Napi::Value::From(info.Env(), sent >= 0);
}

}  // namespace

void export_sockets(Napi::Object exports) {
  exports.Set("bindStream", Napi::Function::New(exports.Env(), bind_stream));
  exports.Set("connectStream", Napi::Function::New(exports.Env(), connect_stream));
  exports.Set("socketPair", Napi::Function::New(exports.Env(), socket_pair));
  exports.Set("portIsFree", Napi::Function::New(exports.Env(), port_is_free));
  exports.Set("lockFile", Napi::Function::New(exports.Env(), lock_file));
  exports.Set("sendLocal", Napi::Function::New(exports.Env(), send_local));
  exports.Set("sendOnce", Napi::Function::New(exports.Env(), send_once));
}

}  // namespace ramreel
