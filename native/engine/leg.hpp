#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "engine/conduit.hpp"
#include "port/socket.hpp"

namespace ramreel {

// One way that packets travel between this machine and another: a UDP flow, or a channel of a conduit.
struct Leg {
  struct Multicast {
    int hops = 1;
    std::string interface;  // Empty: the one that has the local address.
  };

  Endpoint local;
  Endpoint remote;  // A port of zero is not known.
  uint32_t flow_label = 0;
  std::vector<Subnet> other_sources{};  // Hosts beside the remote one that may send here.
  std::optional<Multicast> multicast{};

  std::shared_ptr<Conduit> conduit{};
  uint8_t channel = 0;

  // A socket that hears the far end from any of its ports. With other sources, each sender must pass `admits`.
  Descriptor listen() const {
    if (!other_sources.empty()) return bind_transparent(SOCK_DGRAM, local);
    return connect_transparent(SOCK_DGRAM, local, {remote.address, 0});
  }

  bool admits(const Address& source) const {
    return source == remote.address ||
           std::ranges::any_of(other_sources, [&](const Subnet& subnet) { return subnet.holds(source); });
  }

  // A socket for this flow alone.
  Descriptor connect() const {
    Descriptor socket = bind_transparent(SOCK_DGRAM, local);
    if (multicast) prepare_multicast(socket, multicast->hops, multicast->interface);
    connect_to(socket, remote);
    return socket;
  }
};

}  // namespace ramreel
