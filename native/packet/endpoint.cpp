#include "packet/endpoint.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace ramreel {

Address Address::parse(const std::string& text) {
  Address address{.v6 = text.find(':') != std::string::npos};
  if (inet_pton(address.family(), text.c_str(), address.octets.data()) != 1) {
    throw std::invalid_argument("not an IP address: " + text);
  }
  return address;
}

Address Address::from(Bytes octets) {
  Address address{.v6 = octets.size() == 16};
  std::copy_n(octets.begin(), std::min(octets.size(), address.octets.size()), address.octets.begin());
  return address;
}

std::string Address::text() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(family(), octets.data(), text.data(), text.size());
}

bool Subnet::holds(const Address& other) const {
  for (size_t bit = 0; bit < std::min<size_t>(bits, 8 * address.octets.size()); ++bit) {
    if (((address.octets[bit / 8] ^ other.octets[bit / 8]) & 0x80 >> bit % 8) != 0) return false;
  }
  return address.v6 == other.v6;
}

Endpoint Endpoint::from(const SocketAddress& raw) {
  if (raw.any.sa_family == AF_INET6) return {Address::from(raw.v6.sin6_addr.s6_addr), ntohs(raw.v6.sin6_port)};
  return {Address::from({reinterpret_cast<const uint8_t*>(&raw.v4.sin_addr), 4}), ntohs(raw.v4.sin_port)};
}

SocketAddress Endpoint::raw() const {
  SocketAddress raw{};
  if (address.v6) {
    raw.v6.sin6_family = AF_INET6;
    raw.v6.sin6_port = htons(port);
    std::memcpy(&raw.v6.sin6_addr, address.octets.data(), 16);
  } else {
    raw.v4.sin_family = AF_INET;
    raw.v4.sin_port = htons(port);
    std::memcpy(&raw.v4.sin_addr, address.octets.data(), 4);
  }
  return raw;
}

}  // namespace ramreel
