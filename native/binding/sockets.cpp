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

void send_once(const Napi::CallbackInfo& info) {
  const Endpoint to = Argument(info[1]).endpoint();
  // Connected to another port, so that an answer which comes before the close is routed, and not swallowed here.
  const Endpoint aside{to.address, static_cast<uint16_t>(to.port == 1 ? 2 : 1)};
  const Descriptor socket = connect_transparent(SOCK_DGRAM, Argument(info[0]).endpoint(), aside);
  send_control(socket, Argument(info[2]).bytes(), Argument(info[3]).whole<uint32_t>(), &to);
}

}  // namespace

void export_sockets(Napi::Object exports) {
  exports.Set("bindStream", Napi::Function::New(exports.Env(), bind_stream));
  exports.Set("connectStream", Napi::Function::New(exports.Env(), connect_stream));
  exports.Set("sendOnce", Napi::Function::New(exports.Env(), send_once));
}

}  // namespace ramreel
