// Joins a multicast group for a moment, and compares what reaches the socket with what is on the wires.
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>

#include "binding/convert.hpp"
#include "port/socket.hpp"

namespace ramreel::js {
namespace {

constexpr size_t kMaxSightings = 16;
constexpr uint64_t kEnoughPackets = 20;
constexpr int kTrialPollMs = 20;

// A packet socket sees a packet before any firewall does. There is none without CAP_NET_RAW.
Descriptor watch_multicast() {
  constexpr uint32_t kV4Destination = SKF_NET_OFF + 16;
  constexpr uint32_t kV6Destination = SKF_NET_OFF + 24;
  std::array<sock_filter, 6> code{{{BPF_LD | BPF_B | BPF_ABS, 0, 0, kV4Destination},
                                   {BPF_JMP | BPF_JGE | BPF_K, 2, 0, 0xE0},
                                   {BPF_LD | BPF_B | BPF_ABS, 0, 0, kV6Destination},
                                   {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, 0xFF},
                                   {BPF_RET | BPF_K, 0, 0, 0xFFFF},
                                   {BPF_RET | BPF_K, 0, 0, 0}}};
  Descriptor socket(::socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, htons(ETH_P_ALL)));
  set_option(socket, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{code.size(), code.data()});
  return socket;
}

void note_sighting(const Descriptor& wires, const Address& group, GroupTrial& trial) {
  std::array<uint8_t, 128> head{};
  sockaddr_ll link{};
  socklen_t link_size = sizeof link;
  if (recvfrom(wires.get(), head.data(), head.size(), 0, reinterpret_cast<sockaddr*>(&link), &link_size) < 0) return;
  if (ntohs(link.sll_protocol) != (group.v6 ? ETH_P_IPV6 : ETH_P_IP)) return;
  const uint8_t protocol = head[group.v6 ? 6 : 9];
  const size_t header_size = group.v6 ? 40 : size_t{4} * (head[0] & 0x0F);
  // MLD follows a hop-by-hop header of eight bytes.
  if (link.sll_pkttype == PACKET_OUTGOING && protocol == (group.v6 ? 0 : IPPROTO_IGMP) && !trial.report_type)
    trial.report_type = head[header_size + (group.v6 ? 8 : 0)];

  const size_t size = group.bytes().size();
  const Bytes addresses = Bytes(head).subspan(group.v6 ? 8 : 12);
  if (link.sll_pkttype == PACKET_OUTGOING || protocol != IPPROTO_UDP) return;
  if (Address::from(addresses.subspan(size, size)) != group || trial.sightings.size() == kMaxSightings) return;
  std::array<char, IF_NAMESIZE> name{};
  if_indextoname(link.sll_ifindex, name.data());
  const Sighting seen{name.data(), Address::from(addresses.first(size)).text(), load16(&head[header_size + 2])};
  const auto same = [&](const Sighting& other) {
    return other.interface == seen.interface && other.sender == seen.sender && other.port == seen.port;
  };
  if (std::ranges::none_of(trial.sightings, same)) trial.sightings.push_back(seen);
}

}  // namespace

GroupTrial Kernel::try_group(const Endpoint& group, const Membership& membership, Nanos patience) {
  const ramreel::Endpoint place = to_engine(group);
  const Descriptor wires = watch_multicast();
  const Descriptor socket = bind_group(place);
  join(socket, place.address, membership);
  GroupTrial trial{.packets = 0, .watched = wires.get() >= 0, .sightings = {}};
  std::array<pollfd, 2> waits{{{socket.get(), POLLIN, 0}, {wires.get(), POLLIN, 0}}};
  for (const Instant end = Clock::now() + patience; Clock::now() < end && trial.packets < kEnoughPackets;) {
    poll(waits.data(), waits.size(), kTrialPollMs);
    trial.packets += recv(socket.get(), nullptr, 0, 0) >= 0;
    if (trial.watched) note_sighting(wires, place.address, trial);
  }
  return trial;
}

}  // namespace ramreel::js
