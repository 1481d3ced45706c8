#pragma once

#include <map>
#include <memory>
#include <string>

#include "engine/events.hpp"
#include "engine/pacer.hpp"
#include "engine/reorder.hpp"
#include "os/poller.hpp"
#include "port/inbox.hpp"
#include "port/outbox.hpp"
#include "store/store.hpp"

namespace ramreel {

// Someone who reads a bitstream, and wants to hear from its fills.
class Spectator {
 public:
  virtual ~Spectator() = default;
  virtual void on_change() = 0;
  virtual void on_entry(FillId fill, Block& block) = 0;
};

// What inlets and cursors share.
struct Context {
  struct Settings {
    std::string store_path;
    size_t store_bytes = 0;
    bool packet_port = false;
    size_t burst_packets = 0;  // The most that one track sends in one turn.
  };

  explicit Context(const Settings& settings)
      : packet_port(settings.packet_port ? std::make_unique<PacketPort>() : nullptr),
        store(settings.store_path, settings.store_bytes),
        outbox(packet_port.get()),
        burst_packets(settings.burst_packets) {}

  template <typename Action>
  void tell_audience(BitstreamId bitstream, Action action) {
    const auto [first, end] = audience.equal_range(bitstream);
    for (auto seat = first; seat != end; ++seat) action(*seat->second);
  }

  std::unique_ptr<PacketPort> packet_port;
  Store store;
  Outbox outbox;
  size_t burst_packets;
  Inbox inbox;
  Poller poller;
  Pacer pacer{Clock::now()};
  Events events;
  std::multimap<BitstreamId, Spectator*> audience;

  uint64_t received_datagrams = 0;
  uint64_t received_bytes = 0;
  Reorder::Totals disorder;
};

}  // namespace ramreel
