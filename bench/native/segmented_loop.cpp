// AF_PACKET with UDP segmentation: a burst in each message, and 64 messages in each system call.
#include <linux/if_packet.h>

#include <array>

#include "loop.hpp"

namespace ramreel {
namespace {

constexpr size_t kBatch = 64;

// struct virtio_net_hdr, and then the frame's headers.
struct Headers {
  uint8_t needs_checksum = 1;
  uint8_t segmentation = 5;
  uint16_t headers_size = ETH_HLEN + 28;
  uint16_t segment_size = 0;
  uint16_t checksum_start = ETH_HLEN + 20;
  uint16_t checksum_offset = 6;
  std::array<uint8_t, ETH_HLEN + 28> frame{};
};

void send_forever(Words words) {
  const Loop loop(words);
  const NextHop hop = loop.next_hop();
  const Descriptor sender(checked(socket(AF_PACKET, SOCK_RAW, 0), "socket"));
  const int on = 1;
  checked(setsockopt(sender.get(), SOL_PACKET, PACKET_VNET_HDR, &on, sizeof on), "setsockopt");
  sockaddr_ll device{.sll_family = AF_PACKET, .sll_protocol = htons(ETHERTYPE_IP), .sll_ifindex = hop.interface};
  const size_t size = loop.burst * loop.datagram_bytes;
  std::vector<Headers> headers;
  for (const Mould& mould : loop.moulds()) {
    Headers& own = headers.emplace_back(Headers{.segment_size = static_cast<uint16_t>(loop.datagram_bytes)});
    mould.cast_for_segmenting(std::ranges::copy(hop.ethernet, own.frame.data()).out, {size});
  }

  std::cout << "sending" << std::endl;
  std::array<std::array<iovec, 2>, kBatch> parts{};
  std::array<mmsghdr, kBatch> messages{};
  for (size_t turn = 0;; ++turn) {
    const size_t at = turn % loop.viewers;
    auto& own = parts[turn % kBatch] = {{{&headers[at], sizeof(Headers)}, {loop.data(at, turn / loop.viewers), size}}};
    messages[turn % kBatch].msg_hdr = {&device, sizeof device, own.data(), own.size()};
    if (turn % kBatch == kBatch - 1) checked(sendmmsg(sender.get(), messages.data(), kBatch, 0), "sendmmsg");
  }
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::send_forever); }
