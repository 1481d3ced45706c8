// AF_XDP: copies a header and a payload into each frame, and sends 32 frames in each system call.
#include <net/if.h>
#include <xdp/xsk.h>

#include <array>

#include "loop.hpp"

namespace ramreel {
namespace {

constexpr uint32_t kBatch = 32;
constexpr uint32_t kFrameSize = 4096;
using Headers = std::array<uint8_t, ETH_HLEN + 28>;

void send_forever(Words words) {
  const Loop loop(words);
  const NextHop hop = loop.next_hop();
  std::vector<Headers> headers;
  for (const Mould& mould : loop.moulds()) {
    mould.cast(std::ranges::copy(hop.ethernet, headers.emplace_back().data()).out, {loop.datagram_bytes});
  }
  alignas(kFrameSize) static std::array<uint8_t, kBatch * kFrameSize> frames;
  xsk_ring_prod empty{};
  xsk_ring_prod outgoing{};
  xsk_ring_cons sent{};
  xsk_umem* memory = nullptr;
  xsk_socket* socket = nullptr;
  std::array<char, IF_NAMESIZE> name{};
  const xsk_socket_config manner{.tx_size = 2048, .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD};
  checked(xsk_umem__create(&memory, frames.data(), frames.size(), &empty, &sent, nullptr), "umem");
  checked(
      xsk_socket__create(&socket, if_indextoname(hop.interface, name.data()), 0, memory, nullptr, &outgoing, &manner),
      "AF_XDP");

  std::cout << "sending" << std::endl;
  for (size_t turn = 0;;) {
    uint32_t slot = 0;
    xsk_ring_prod__reserve(&outgoing, kBatch, &slot);
    for (uint32_t frame = 0; frame < kBatch; ++frame, ++turn) {
      const size_t at = turn / loop.burst % loop.viewers;
      const uint8_t* payload =
          loop.data(at, turn / loop.burst / loop.viewers) + turn % loop.burst * loop.datagram_bytes;
      std::memcpy(std::ranges::copy(headers[at], &frames[frame * kFrameSize]).out, payload, loop.datagram_bytes);
      *xsk_ring_prod__tx_desc(&outgoing, slot + frame) = {frame * kFrameSize,
                                                          static_cast<uint32_t>(sizeof(Headers) + loop.datagram_bytes)};
    }
    xsk_ring_prod__submit(&outgoing, kBatch);
    for (uint32_t done = 0; done < kBatch;) {
      sendto(xsk_socket__fd(socket), nullptr, 0, MSG_DONTWAIT, nullptr, 0);
      const uint32_t more = xsk_ring_cons__peek(&sent, kBatch, &slot);
      xsk_ring_cons__release(&sent, more);
      done += more;
    }
  }
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::send_forever); }
