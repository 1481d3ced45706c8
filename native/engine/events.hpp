#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <mutex>
#include <utility>
#include <vector>

#include "os/archive.hpp"
#include "port/inbox.hpp"

namespace ramreel {

// Names an inlet, a cursor, a channel, a conduit or a bridge to the control plane.
using Handle = uint64_t;

enum class EventKind : uint8_t {
  entered,    // A fill has its first packet.
  sealed,     // A fill finished a block, or found no room for the next.
  joined,     // A fill ran into what the store holds, and the two are now one run.
  mismatch,   // A fill overlaps what the store holds, and they differ.
  stalled,    // A cursor is at a dead end.
  ended,      // A cursor is at the title's end, or at its start in reverse. A conduit has no more to read.
  reached,    // A cursor has played for as long as it was asked to.
  refused,    // ICMP says that nothing listens at the far end, or a conduit has broken.
  datagram,   // A control message.
  bytes,      // What a conduit has read that is not for the engine.
  drained,    // A conduit has sent what it was told to say.
  congested,  // A cursor is running late because its viewer's connection is full.
};

struct Event {
  EventKind kind;
  Handle handle;
  std::vector<uint8_t> bytes{};
  Endpoint from{};
  Endpoint to{};
  uint32_t flow_label = 0;
  uint8_t traffic_class = 0;

  void carry(Archive& archive) { archive(kind, handle, bytes, from, to, flow_label, traffic_class); }
};

// What the control plane has yet to hear. Any thread may post. No event is made for a packet of media.
class Events {
 public:
  // `notify` is called for the first event, and not again until the events have been taken.
  explicit Events(std::function<void()> notify) : notify_(std::move(notify)) {}

  void post(Handle handle, const Incoming& datagram) {
    post({EventKind::datagram,
          handle,
          {datagram.bytes.begin(), datagram.bytes.end()},
          Endpoint::from(*datagram.source),
          datagram.destination == nullptr ? Endpoint{} : Endpoint::from(*datagram.destination),
          datagram.flow_label,
          datagram.traffic_class});
  }

  void post(Event event) {
    const std::scoped_lock lock(mutex_);
    // A flood of control messages is dropped and counted here, as a full socket would drop it.
    if (event.kind == EventKind::datagram && pending_.size() >= kMaxPendingDatagrams) {
      ++dropped_;
      return;
    }
    pending_.push_back(std::move(event));
    if (pending_.size() == 1) notify_();
  }

  // An event names no fill or play. One that is heard after its own has ended would be taken for news of the next.
  void withdraw(Handle handle, std::initializer_list<EventKind> kinds) {
    const std::scoped_lock lock(mutex_);
    std::erase_if(pending_, [&](const Event& event) {
      return event.handle == handle && std::ranges::find(kinds, event.kind) != kinds.end();
    });
  }

  std::vector<Event> take() {
    const std::scoped_lock lock(mutex_);
    return std::exchange(pending_, {});
  }
  void carry(Archive& archive) {
    const std::scoped_lock lock(mutex_);
    archive(pending_);
  }
  uint64_t dropped() const { return dropped_; }

 private:
  static constexpr size_t kMaxPendingDatagrams = 1024;

  std::function<void()> notify_;
  std::mutex mutex_;
  std::vector<Event> pending_;
  std::atomic<uint64_t> dropped_ = 0;
};

}  // namespace ramreel
