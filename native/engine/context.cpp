#include "engine/context.hpp"

#include <algorithm>

namespace ramreel {
namespace {

std::deque<Worker> make_workers(const Context::Settings& settings, const std::atomic<uint32_t>& route_changes) {
  std::deque<Worker> workers;
  while (workers.size() < std::max<size_t>(settings.workers, 1))
    workers.emplace_back(settings.packet_port, route_changes);
  return workers;
}

std::unique_ptr<Xdp> open_xdp(const Context::Settings& settings, Poller& poller) {
  try {
    return settings.xdp ? Xdp::open(*settings.xdp, poller) : nullptr;
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(std::string("use the xdp port: ") + error.what());
  }
}

Store open_store(const Context::Settings& settings) {
  if (settings.inherited_store < 0) return {settings.store_path, settings.store_bytes};
  return {settings.store_path, settings.store_bytes, Descriptor(settings.inherited_store)};
}

}  // namespace

Context::Context(const Settings& settings, std::function<void()> notify)
    : burst_packets(settings.burst_packets),
      burst_time(settings.burst_time),
      stream_burst_time(settings.stream_burst_time),
      workers(make_workers(settings, route_changes)),
      first(workers.front()),
      xdp(open_xdp(settings, first.poller)),
      store(open_store(settings)),
      events(std::move(notify)) {
  if (settings.packet_port || xdp) routes_.emplace(first.poller, route_changes);
  for (size_t at = 0; xdp && at < workers.size(); ++at) workers[at].outbox.use_xdp(xdp->queue(at));
  for (Worker& worker : workers) worker.set_suspended(settings.inherited_store >= 0);
  held_.reserve(workers.size());
  store.before_change = [this] {
    first.outbox.flush();
    hold_all();
  };
}

void Context::hold(Worker& worker) {
  if (&worker == &first || std::ranges::find(held_, &worker) != held_.end()) return;
  worker.borrow();
  held_.push_back(&worker);
}

void Context::hold_all() {
  if (held_.size() + 1 == workers.size()) return;
  for (Worker& worker : workers) {
    if (&worker != &first && std::ranges::find(held_, &worker) == held_.end()) worker.ask();
  }
  for (Worker& worker : workers) hold(worker);
}

void Context::release_workers() {
  for (Worker* worker : held_) worker->give_back();
  held_.clear();
  store.release_unpinned();
}

void Context::set_suspended(bool suspended) {
  hold_all();
  for (Worker& worker : workers) worker.set_suspended(suspended);
}

Worker& Context::least_busy(Worker& present) {
  // The cursor itself is left out, and the first worker's recording counts as one more.
  const auto others = [&](const Worker& worker) {
    return worker.cursors - (&worker == &present ? 1 : 0) + (&worker == &first ? 1 : 0);
  };
  Worker& least = *std::ranges::min_element(workers, {}, others);
  return others(least) < others(present) ? least : present;
}

void Context::tell_of_change(BitstreamId bitstream) {
  for (Worker& worker : workers) {
    Audience* audience = worker.audience_of(bitstream);
    if (audience == nullptr || !audience->note_change()) continue;
    if (&worker == &first) {
      audience->tell_of_change();
    } else {
      worker.post_change(*audience);
    }
  }
}

void Context::tell_of_entry(BitstreamId bitstream, FillId fill, Block& block) {
  for (Worker& worker : workers) {
    Audience* audience = worker.audience_of(bitstream);
    if (audience == nullptr) continue;
    hold(worker);
    audience->tell_of_entry(fill, block);
  }
}

}  // namespace ramreel
