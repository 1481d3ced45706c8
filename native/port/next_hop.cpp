#include "port/next_hop.hpp"

#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cstring>

namespace ramreel {
namespace {

template <typename Value>
Value read_as(Bytes bytes) {
  Value value{};
  if (!bytes.empty()) std::memcpy(&value, bytes.data(), std::min(sizeof value, bytes.size()));
  return value;
}

// Empty if there is none of that type.
Bytes attribute(Bytes attributes, uint16_t type) {
  while (attributes.size() >= sizeof(rtattr)) {
    const auto header = read_as<rtattr>(attributes);
    if (header.rta_len < sizeof header || header.rta_len > attributes.size()) break;
    if ((header.rta_type & NLA_TYPE_MASK) == type) return attributes.first(header.rta_len).subspan(sizeof header);
    attributes = attributes.subspan(std::min<size_t>(RTA_ALIGN(header.rta_len), attributes.size()));
  }
  return {};
}

}  // namespace

NextHopResolver::NextHopResolver()
    : netlink_(checked(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE), "netlink")) {}

// The kernel answers before send() returns. The reply starts with a Body, and lasts until the next question.
template <typename Body>
std::optional<Bytes> NextHopResolver::ask(uint16_t type, uint16_t flags, const Body& body, const Address& about) {
  static_assert(int{RTA_DST} == int{NDA_DST});
  struct {
    nlmsghdr header;
    Body body;
    rtattr destination;
    std::array<uint8_t, 16> address;
  } request{{}, body, {static_cast<uint16_t>(RTA_LENGTH(about.bytes().size())), RTA_DST}, about.octets};
  request.header.nlmsg_len = sizeof request - about.octets.size() + about.bytes().size();
  request.header.nlmsg_type = type;
  request.header.nlmsg_flags = NLM_F_REQUEST | flags;
  if (send(netlink_.get(), &request, request.header.nlmsg_len, 0) < 0) return std::nullopt;

  const ssize_t size = recv(netlink_.get(), reply_.data(), reply_.size(), 0);
  if (size < static_cast<ssize_t>(sizeof(nlmsghdr) + sizeof(Body))) return std::nullopt;
  if (read_as<nlmsghdr>(reply_).nlmsg_type == NLMSG_ERROR) return std::nullopt;
  return Bytes(reply_).first(static_cast<size_t>(size)).subspan(sizeof(nlmsghdr));
}

std::optional<NextHopResolver::Route> NextHopResolver::route_to(const Address& destination) {
  rtmsg question{};
  question.rtm_family = static_cast<uint8_t>(destination.family());
  question.rtm_dst_len = static_cast<uint8_t>(8 * destination.bytes().size());
  const auto reply = ask(RTM_GETROUTE, 0, question, destination);
  if (!reply || read_as<rtmsg>(*reply).rtm_type != RTN_UNICAST) return std::nullopt;

  const Bytes attributes = reply->subspan(sizeof(rtmsg));
  if (!attribute(attributes, RTA_VIA).empty() || !attribute(attributes, RTA_ENCAP).empty()) return std::nullopt;
  const Bytes gateway = attribute(attributes, RTA_GATEWAY);
  return Route{read_as<int>(attribute(attributes, RTA_OIF)), gateway.empty() ? destination : Address::from(gateway),
               read_as<uint32_t>(attribute(attribute(attributes, RTA_METRICS), RTAX_MTU))};
}

std::optional<NextHopResolver::Mac> NextHopResolver::neighbour(const Route& route) {
  ndmsg question{};
  question.ndm_family = static_cast<uint8_t>(route.via.family());
  question.ndm_ifindex = route.interface;
  std::optional<Mac> mac;
  uint16_t state = NUD_NONE;
  if (const auto reply = ask(RTM_GETNEIGH, 0, question, route.via)) {
    state = read_as<ndmsg>(*reply).ndm_state;
    const Bytes address = attribute(reply->subspan(sizeof(ndmsg)), NDA_LLADDR);
    if (address.size() == sizeof(Mac)) mac = read_as<Mac>(address);
  }
  // The kernel never sees our frames, so it must be told that the entry is in use, or it would not probe it.
  if (state == NUD_NONE || (state & (NUD_STALE | NUD_FAILED)) != 0) {
    question.ndm_flags = NTF_USE;
    ask(RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_ACK, question, route.via);
  }
  return mac;
}

std::optional<NextHop> NextHopResolver::resolve(const Address& destination) {
  const auto route = route_to(destination);
  if (!route) return std::nullopt;

  ifreq device{};
  device.ifr_ifindex = route->interface;
  const auto query = [&](unsigned long what) { return ioctl(netlink_.get(), what, &device) == 0; };
  if (!query(SIOCGIFNAME) || !query(SIOCGIFMTU)) return std::nullopt;
  NextHop hop{.interface = route->interface, .mtu = static_cast<size_t>(device.ifr_mtu)};
  if (route->mtu != 0) hop.mtu = std::min<size_t>(hop.mtu, route->mtu);
  if (!query(SIOCGIFHWADDR) || device.ifr_hwaddr.sa_family != ARPHRD_ETHER) return std::nullopt;

  const auto mac = neighbour(*route);
  if (!mac) return std::nullopt;
  std::memcpy(hop.ethernet.data(), mac->data(), ETH_ALEN);
  std::memcpy(&hop.ethernet[ETH_ALEN], device.ifr_hwaddr.sa_data, ETH_ALEN);
  store16(&hop.ethernet[2 * ETH_ALEN], destination.v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
  return hop;
}

}  // namespace ramreel
