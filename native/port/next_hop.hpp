#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "os/descriptor.hpp"
#include "packet/endpoint.hpp"

namespace ramreel {

// How to reach an address without the kernel's IP layer.
struct NextHop {
  int interface = 0;
  size_t mtu = 0;
  std::array<uint8_t, 14> ethernet{};

  bool operator==(const NextHop&) const = default;
};

// Reads the kernel's routes and neighbours, so that ARP and neighbour discovery stay the kernel's work.
class NextHopResolver {
 public:
  NextHopResolver();

  // Nothing if the way is not Ethernet or the neighbour has not answered yet. Asking keeps its entry fresh.
  std::optional<NextHop> resolve(const Address& destination);

 private:
  struct Route {
    int interface = 0;
    Address via;
    uint32_t mtu = 0;
  };
  using Mac = std::array<uint8_t, 6>;

  std::optional<Route> route_to(const Address& destination);
  std::optional<Mac> neighbour(const Route& route);

  template <typename Body>
  std::optional<Bytes> ask(uint16_t type, uint16_t flags, const Body& body, const Address& about);

  Descriptor netlink_;
  alignas(4) std::array<uint8_t, 4096> reply_{};
};

}  // namespace ramreel
