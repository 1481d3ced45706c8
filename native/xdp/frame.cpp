#include "xdp/frame.hpp"

#include <net/ethernet.h>

#include <cstring>

#include "packet/checksum.hpp"
#include "packet/mould.hpp"

namespace ramreel {

FlowKey key_of(const Endpoint& from, const Endpoint& to) {
  FlowKey key{.source_port = htons(from.port), .destination_port = htons(to.port)};
  std::memcpy(key.source, from.address.octets.data(), from.address.bytes().size());
  std::memcpy(key.destination, to.address.octets.data(), to.address.bytes().size());
  return key;
}

std::optional<Steered> read_frame(Bytes frame) {
  if (frame.size() < ETH_HLEN) return std::nullopt;
  const bool v6 = load16(&frame[2 * ETH_ALEN]) == ETHERTYPE_IPV6;
  const size_t ip_size = v6 ? 40 : 20;
  const size_t address_size = v6 ? 16 : 4;
  const Bytes packet = frame.subspan(ETH_HLEN);
  if (packet.size() < ip_size + kUdpHeaderSize) return std::nullopt;
  const size_t length = load16(&packet[ip_size + 4]);
  if (length < kUdpHeaderSize || ip_size + length > packet.size()) return std::nullopt;

  const Bytes addresses = packet.first(ip_size).last(2 * address_size);
  const Bytes udp = packet.subspan(ip_size, length);
  const uint16_t pseudo_sum = fold(ones_sum(addresses) + IPPROTO_UDP + length);
  const uint16_t checksum = load16(&udp[6]);
  // A virtual device passes on a checksum that was left for hardware to finish, and that holds this sum alone.
  const bool unchecked = checksum == pseudo_sum || (checksum == 0 && !v6);
  if (!unchecked && fold(pseudo_sum + ones_sum(udp)) != 0xFFFF) return std::nullopt;

  // The low two bits tell of congestion on one trip, and must not be replayed.
  Steered steered{{}, udp.subspan(kUdpHeaderSize), static_cast<uint8_t>(Mould::traffic_class_of(packet.data()) & 0xFC)};
  std::memcpy(steered.key.source, addresses.data(), address_size);
  std::memcpy(steered.key.destination, &addresses[address_size], address_size);
  steered.key.source_port = htons(load16(udp.data()));
  steered.key.destination_port = htons(load16(&udp[2]));
  return steered;
}

}  // namespace ramreel
