#include <doctest/doctest.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/wait.h>

#include <cstdlib>
#include <vector>

#include "packet/checksum.hpp"
#include "port/inbox.hpp"
#include "port/outbox.hpp"
#include "port/socket.hpp"

namespace ramreel {
namespace {

constexpr uint8_t kDatagrams = 20;

void enter_own_network() {
  checked(unshare(geteuid() == 0 ? CLONE_NEWNET : CLONE_NEWUSER | CLONE_NEWNET), "unshare");
  ifreq loopback{.ifr_ifrn = {"lo"}};
  loopback.ifr_flags = IFF_UP;
  checked(ioctl(Descriptor(socket(AF_INET, SOCK_DGRAM, 0)).get(), SIOCSIFFLAGS, &loopback), "bring lo up");
}

// Sends two flushes of datagrams over IPv6 loopback. Returns whether each arrived, whole and in order.
bool all_arrive(Outbox& outbox) {
  const Endpoint from{Address::parse("::1"), 4000};
  const Endpoint to{from.address, 5000};
  const Descriptor receiver = bind_transparent(SOCK_DGRAM, to);
  NextHop hop{.interface = static_cast<int>(if_nametoindex("lo")), .mtu = 1500};
  store16(&hop.ethernet[2 * ETH_ALEN], ETHERTYPE_IPV6);
  Flow flow{Mould(from, to), connect_transparent(SOCK_DGRAM, from, to), true};
  flow.path = {hop, std::chrono::steady_clock::time_point::max()};
  flow.by_packet_port = true;

  std::vector<std::vector<uint8_t>> sent;
  for (uint8_t number = 0; number < kDatagrams; ++number) {
    const Bytes payload = sent.emplace_back(501, number);
    outbox.add(flow, {.payload_sum = ones_sum(payload), .payload = payload});
    if (number % 10 == 9) outbox.flush();
  }

  Inbox inbox;
  std::vector<std::vector<uint8_t>> arrived;
  for (pollfd wait{receiver.get(), POLLIN, 0}; arrived.size() < sent.size() && poll(&wait, 1, 5000) > 0;) {
    for (const Incoming& datagram : inbox.receive(receiver))
      arrived.emplace_back(datagram.bytes.begin(), datagram.bytes.end());
  }
  return arrived == sent && outbox.totals().dropped == 0;
}

TEST_CASE("on a kernel that cannot segment, the packet port falls back and loses nothing") {
  const pid_t child = checked(fork(), "fork");
  if (child == 0) {
    enter_own_network();
    // No kernel knows this kind of segmentation, as those before 6.2 do not know UDP's.
    const std::atomic<uint32_t> route_changes = 0;
    Outbox outbox(std::make_unique<PacketPort>(0x3F), route_changes);
    std::_Exit(all_arrive(outbox) && !outbox.segments() ? EXIT_SUCCESS : EXIT_FAILURE);
  }
  int status = 0;
  waitpid(child, &status, 0);
  CHECK(status == 0);
}

}  // namespace
}  // namespace ramreel
