#include "binding/convert.hpp"

namespace ramreel::js {
namespace {

Context::Settings engine_settings(const Settings& given) {
  Context::Settings settings{.store_path = given.store_path,
                             .store_bytes = given.store_bytes,
                             .inherited_store = given.inherited_store.value_or(-1),
                             .packet_port = given.packet_port,
                             .workers = given.workers,
                             .cpus = given.cpus,
                             .burst_packets = given.burst_packets,
                             .burst_time = given.burst_seconds,
                             .stream_burst_time = given.tcp_burst_seconds};
  if (given.xdp) settings.xdp = {given.xdp->lan, given.xdp->wan, given.program_path};
  return settings;
}

PostedEvent posted(Event event) {
  if (event.kind == EventKind::bytes) return PostedBytes{.handle = event.handle, .bytes = {std::move(event.bytes)}};
  if (event.kind != EventKind::datagram) return PostedSignal{.handle = event.handle, .kind = event.kind};
  return PostedDatagram{.handle = event.handle,
                        .bytes = {std::move(event.bytes)},
                        .from = from_engine(event.from),
                        .to = from_engine(event.to),
                        .flow_label = event.flow_label,
                        .traffic_class = event.traffic_class};
}

}  // namespace

std::shared_ptr<Native> Addon::open_dataplane(const Settings& settings, const Callback& on_events) {
  try {
    auto native = std::make_shared<Native>(engine_settings(settings), on_events);
    // When Node exits, the workers must stop before they can call again.
    *on_events.finaliser = [native] { native->stop_engine(); };
    return native;
  } catch (...) {
    on_events.release();
    throw;
  }
}

void Native::close() {
  plane();  // Throws if the dataplane is closed already, so that the callback is released only once.
  stop_engine();
  release_callback();
}

std::vector<PostedEvent> Native::take_events() {
  std::vector<Event> events = plane().engine.take_events();
  std::vector<PostedEvent> result;
  result.reserve(events.size());
  for (Event& event : events) result.push_back(posted(std::move(event)));
  return result;
}

Traffic Native::traffic(const Turn& turn) {
  turn->hold_all();
  Outbox::Totals sent;
  uint64_t remuxed = 0;
  uint64_t dropped = turn->dropped + turn->events.dropped();
  for (const Worker& worker : turn->workers) {
    sent += worker.outbox.totals();
    dropped += worker.inbox.dropped();
    remuxed += worker.remuxed_pictures.made;
  }
  return {.thread_seconds = plane().engine.thread_times(),
          .received_by_xdp_packets = turn->xdp ? turn->xdp->received : 0,
          .sent_packets = sent.datagrams,
          .sent_bytes = sent.bytes,
          .surplus_bytes = sent.surplus_bytes,
          .sent_by_socket_packets = sent.by_socket,
          .unsent_packets = sent.dropped,
          .received_packets = turn->received_datagrams,
          .received_bytes = turn->received_bytes,
          .from_siblings_bytes = turn->sibling_bytes,
          .to_siblings_bytes = sent.sibling_bytes,
          .dropped_packets = dropped,
          .lost_packets = turn->disorder.lost,
          .duplicate_packets = turn->disorder.duplicates,
          .reordered_packets = turn->disorder.reordered,
          .relayed_bytes = turn->relayed_bytes,
          .remuxed_pictures = remuxed};
}

Ports Native::ports(const Turn& turn) {
  turn->hold_all();
  return {.xdp = turn->xdp != nullptr,
          .zero_copy = turn->xdp && turn->xdp->zero_copy(),
          .segments = std::ranges::all_of(turn->workers, [](const Worker& each) { return each.outbox.segments(); }),
          .sums = std::string(best_adder().name),
          .pinned = plane().engine.pinned(),
          .huge_pages = turn->store.huge_pages()};
}

void Native::release(const Turn& /*turn*/, Handle handle) {
  plane().inlets.erase(handle);
  plane().cursors.erase(handle);
  plane().sockets.erase(handle);
  plane().bridges.erase(handle);
  // Inlets and outlets may keep a conduit alive, so it is closed as well as forgotten.
  if (plane().conduits.contains(handle)) conduit(handle).close();
  plane().conduits.erase(handle);
}

}  // namespace ramreel::js
