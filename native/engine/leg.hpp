#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "engine/conduit.hpp"
#include "os/archive.hpp"
#include "port/socket.hpp"

namespace ramreel {

// One way that packets travel between this machine and another: a UDP flow, or a channel of a conduit.
struct Leg {
  struct Multicast {
    int hops = 1;
    std::string interface;  // Empty: the one that has the local address.

    void carry(Archive& archive) { archive(hops, interface); }
  };

  Endpoint local;   // If it is a multicast group, any host may send to it.
  Endpoint remote;  // A port of zero is not known.
  uint32_t flow_label = 0;
  std::vector<Subnet> other_sources{};  // Hosts beside the remote one that may send here.
  std::optional<Multicast> multicast{};

  std::shared_ptr<Conduit> conduit{};
  uint8_t channel = 0;
  // The media goes on the conduit as plain bytes, as in an HTTP response. With no conduit, it goes nowhere.
  bool plain = false;

  int inherited_socket = -1;  // If there is one, `listen` or `connect` takes it over, so call only one, once.

  bool udp() const { return !conduit && !plain; }

  // A socket that hears the far end from any of its ports. With other sources, each sender must pass `admits`.
  Descriptor listen() const {
    if (inherited_socket >= 0) return Descriptor(inherited_socket);
    if (local.address.multicast()) return bind_group(local);
    if (!other_sources.empty()) return bind_transparent(SOCK_DGRAM, local);
    return connect_transparent(SOCK_DGRAM, local, {remote.address, 0});
  }

  bool admits(const Address& source) const {
    return source == remote.address || local.address.multicast() ||
           std::ranges::any_of(other_sources, [&](const Subnet& subnet) { return subnet.holds(source); });
  }

  // A socket for this flow alone.
  Descriptor connect() const {
    if (inherited_socket >= 0) return Descriptor(inherited_socket);
    Descriptor socket = bind_transparent(SOCK_DGRAM, local);
    if (multicast) prepare_multicast(socket, multicast->hops, multicast->interface);
    connect_to(socket, remote);
    return socket;
  }
};

}  // namespace ramreel
