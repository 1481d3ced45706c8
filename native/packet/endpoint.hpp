#pragma once

#include <netinet/in.h>

#include <array>
#include <cstdint>
#include <string>
#include <tuple>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

struct Address {
  bool v6 = false;
  std::array<uint8_t, 16> octets{};

  static Address parse(const std::string& text);
  static Address from(Bytes octets);

  std::string text() const;
  Bytes bytes() const { return {octets.data(), v6 ? size_t{16} : size_t{4}}; }
  bool multicast() const { return v6 ? octets[0] == 0xFF : octets[0] >> 4 == 0xE; }
  int family() const { return v6 ? AF_INET6 : AF_INET; }
  bool operator==(const Address&) const = default;
  bool operator<(const Address& other) const { return std::tie(v6, octets) < std::tie(other.v6, other.octets); }

  void carry(Archive& archive) { archive(v6, octets); }
};

struct Subnet {
  Address address;
  uint8_t bits = 0;

  bool holds(const Address& other) const;

  void carry(Archive& archive) { archive(address, bits); }
};

// Large enough for either family, as the kernel reads and writes it.
union SocketAddress {
  sockaddr_in6 v6;
  sockaddr_in v4;
  sockaddr any;

  uint16_t port() const { return ntohs(any.sa_family == AF_INET6 ? v6.sin6_port : v4.sin_port); }
};

struct Endpoint {
  Address address;
  uint16_t port = 0;

  static Endpoint from(const SocketAddress& raw);
  SocketAddress raw() const;
  bool operator==(const Endpoint&) const = default;

  void carry(Archive& archive) { archive(address, port); }
};

}  // namespace ramreel
