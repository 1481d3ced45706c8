#pragma once

#include <deque>
#include <memory>
#include <string>

#include "engine/events.hpp"
#include "engine/reorder.hpp"
#include "engine/worker.hpp"
#include "port/route_watch.hpp"
#include "store/store.hpp"

namespace ramreel {

// What inlets and cursors share.
//
// The first worker receives and records, and serves its share of the viewers. The others only replay from the store.
// Whoever has the first worker's lock, be it that worker's thread or the control plane, may change the store and may
// hold other workers. No other thread takes a second lock, so there can be no deadlock.
class Context {
 public:
  struct Settings {
    std::string store_path;
    size_t store_bytes = 0;
    int inherited_store = -1;  // The file of a running process. The workers then start suspended.
    bool packet_port = false;
    std::optional<Xdp::Settings> xdp;
    size_t workers = 1;
    std::vector<int> cpus;      // For each worker in turn. Empty: no pinning.
    size_t burst_packets = 0;   // The most that one track sends in one turn.
    Nanos burst_time{};         // Packets that are due within this time leave together.
    Nanos stream_burst_time{};  // The same for viewers on TCP.
  };

  // `notify` may be called on any thread when there are events.
  Context(const Settings& settings, std::function<void()> notify);

  // A worker that is held stands still until `release_workers`.
  void hold(Worker& worker);
  void hold_all();
  void release_workers();
  void set_suspended(bool suspended);

  // The worker that a cursor, which is now on `present`, should move to. That may be the same one.
  Worker& least_busy(Worker& present);
  void tell_of_change(BitstreamId bitstream);
  void tell_of_entry(BitstreamId bitstream, FillId fill, Block& block);

  const size_t burst_packets;
  const Nanos burst_time;
  const Nanos stream_burst_time;

  std::atomic<uint32_t> route_changes = 0;
  std::deque<Worker> workers;
  Worker& first;
  std::unique_ptr<Xdp> xdp;
  Store store;
  Events events;

  uint64_t received_datagrams = 0;
  uint64_t received_bytes = 0;
  uint64_t relayed_bytes = 0;
  uint64_t sibling_bytes = 0;  // Received, and not counted above.
  uint64_t dropped = 0;        // Received packets that the engine had no room for, or could not pass on.
  Reorder::Totals disorder;

 private:
  std::optional<RouteWatch> routes_;  // Only the ports that skip the kernel's IP layer need it.
  std::vector<Worker*> held_;
};

}  // namespace ramreel
