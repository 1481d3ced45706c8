#include "binding/dataplane.hpp"

#include <array>

#include "binding/exports.hpp"
#include "port/socket.hpp"
#include "port/socket_port.hpp"

namespace ramreel {
namespace {

Napi::Object describe(Napi::Env env, const Event& event) {
  static constexpr std::array kNames{"entered", "sealed",  "joined",   "mismatch", "stalled", "ended",
                                     "reached", "refused", "datagram", "bytes",    "drained", "congested"};
  Result result(env);
  result.set("kind", kNames.at(static_cast<size_t>(event.kind))).set("handle", event.handle);
  if (event.kind != EventKind::datagram && event.kind != EventKind::bytes) return result.object();
  result.set("bytes", Napi::Buffer<uint8_t>::Copy(env, event.bytes.data(), event.bytes.size()));
  if (event.kind != EventKind::datagram) return result.object();
  return result.set("from", event.from).set("to", event.to).set("flowLabel", event.flow_label).object();
}

void add_engine_methods(Methods& methods) {
  methods.add_unlocked("takeEvents", [](const Call& call) {
    const auto events = Engine::Turn(call.plane.engine).take_events();
    return to_array(call.env(), events, [&](const Event& event) { return describe(call.env(), event); });
  });
  methods.add_unlocked("refreshPaths", [](const Call& call) { call.plane.engine.refresh_paths(); });
  methods.add("traffic", [](const Call& call, Context& context) {
    const Outbox::Totals sent = context.outbox.totals();
    return Result(call.env())
        .set("threadSeconds", to_array(call.env(), call.plane.engine.thread_times(),
                                       [](Nanos time) { return std::chrono::duration<double>(time).count(); }))
        .set("receivedByXdpPackets", context.xdp ? context.xdp->received : 0)
        .set("sentPackets", sent.datagrams)
        .set("sentBytes", sent.bytes)
        .set("sentBySocketPackets", sent.by_socket)
        .set("unsentPackets", sent.dropped)
        .set("receivedPackets", context.received_datagrams)
        .set("receivedBytes", context.received_bytes)
        .set("toSiblingsBytes", sent.sibling_bytes)
        .set("fromSiblingsBytes", context.sibling_bytes)
        .set("lostPackets", context.disorder.lost)
        .set("duplicatePackets", context.disorder.duplicates)
        .set("reorderedPackets", context.disorder.reordered)
        .object();
  });
  methods.add("ports", [](const Call& call, Context& context) {
    return Result(call.env())
        .set("xdp", context.xdp != nullptr)
        .set("zeroCopy", context.xdp && context.xdp->zero_copy())
        .set("xdpTrouble", context.xdp_trouble)
        .set("segments", context.outbox.totals().segments)
        .set("sums", best_adder().name)
        .set("pinned", call.plane.engine.pinned())
        .set("hugePages", context.store.huge_pages())
        .object();
  });
  methods.add("release", [](const Call& call, Context& /*context*/) {
    call.plane.inlets.erase(call.handle());
    call.plane.cursors.erase(call.handle());
    call.plane.sockets.erase(call.handle());
    call.plane.bridges.erase(call.handle());
    // Its inlets and outlets may outlive it.
    if (const auto conduit = call.plane.conduits.extract(call.handle())) conduit.mapped()->close();
  });
}

void add_socket_methods(Methods& methods) {
  methods.add("openSocket", [](const Call& call, Context& context) {
    const Endpoint local = call[1].endpoint();
    Descriptor socket = call[2].given() ? connect_transparent(SOCK_DGRAM, local, call[2].endpoint())
                                        : bind_transparent(SOCK_DGRAM, local);
    const uint16_t port = local_port(socket);
    call.plane.sockets.try_emplace(call.handle(), context, call.handle(), std::move(socket), local.address.v6,
                                   Channel::Mode::post);
    return Napi::Value::From(call.env(), port);
  });
  methods.add_unlocked("sayOnSocket", [](const Call& call) {
    const Endpoint to = call[2].endpoint();
    send_control(call.plane.sockets.at(call.handle()).socket, call[1].bytes(), 0, &to);
  });
  methods.add("pollSocket", [](const Call& call, Context& /*context*/) {
    call.plane.sockets.at(call.handle()).channel.receive(Clock::now());
  });
}

Context::Settings settings_of(const Argument& options) {
  Context::Settings settings{.store_path = options["storePath"].text(),
                             .store_bytes = options["storeBytes"].whole<size_t>(),
                             .packet_port = options["packetPort"].flag(),
                             .workers = options["workers"].whole<size_t>(),
                             .cpus = options["cpus"].list(&Argument::whole<int>),
                             .burst_packets = options["burstPackets"].whole<size_t>(),
                             .burst_time = options["burstSeconds"].time()};
  if (const Argument xdp = options["xdp"]; xdp.given()) {
    settings.xdp = {xdp["lan"].text(), xdp["wan"].text(), options["programPath"].text(), xdp["zeroCopyOnly"].flag()};
  }
  return settings;
}

Napi::Value open_dataplane(const Napi::CallbackInfo& info) {
  const Context::Settings settings = settings_of(Argument(info[0]));
  const auto owner = std::make_shared<std::unique_ptr<Dataplane>>();
  // Node finalises this when it exits, which stops the engine's thread before it can call again.
  const auto notifier = Napi::ThreadSafeFunction::New(info.Env(), info[1].As<Napi::Function>(), "ramreel", 0, 1,
                                                      [owner](Napi::Env /*env*/) { owner->reset(); });
  try {
    *owner = std::make_unique<Dataplane>(settings, [notifier] { notifier.NonBlockingCall(); });
  } catch (...) {
    notifier.Release();
    throw;
  }

  auto object = Napi::Object::New(info.Env());
  Methods methods(object, owner);
  add_engine_methods(methods);
  add_socket_methods(methods);
  add_store_methods(methods);
  add_inlet_methods(methods);
  add_cursor_methods(methods);
  add_conduit_methods(methods);
  methods.add_unlocked("close", [owner, notifier](const Call& /*call*/) {
    owner->reset();
    notifier.Release();
  });
  return object;
}

}  // namespace

void export_engine(Napi::Object exports) {
  exports.Set("openDataplane", Napi::Function::New(exports.Env(), open_dataplane));
}

}  // namespace ramreel
