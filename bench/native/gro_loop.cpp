// The baseline for recording: it receives all flows on one socket with GRO, sums each packet, and copies it to the next
// place in memory. It prints how many packets it has taken for each line that it reads.
#include <netinet/udp.h>

#include <array>
#include <atomic>
#include <thread>

#include "loop.hpp"
#include "packet/checksum.hpp"

namespace ramreel {
namespace {

constexpr size_t kBatch = 32;

void receive_forever(Words words) {
  const Loop loop(words);
  const Descriptor receiver(checked(socket(AF_INET, SOCK_DGRAM, 0), "socket"));
  const SocketAddress local = loop.viewer(0).raw();
  checked(bind(receiver.get(), &local.any, sizeof local.v4), "bind");
  grow_receive_buffer(receiver, 32 << 20);
  set_option(receiver, SOL_UDP, UDP_GRO, 1);
  static std::atomic<size_t> taken = 0;
  std::thread([] {
    for (std::string line; std::getline(std::cin, line);) std::cout << taken << std::endl;
  }).detach();

  static std::array<std::array<uint8_t, 65'536>, kBatch> buffers;
  std::array<iovec, kBatch> parts{};
  std::array<mmsghdr, kBatch> messages{};
  for (size_t at = 0; at < kBatch; ++at) {
    parts[at] = {buffers[at].data(), buffers[at].size()};
    messages[at].msg_hdr = {.msg_iov = &parts[at], .msg_iovlen = 1};
  }
  for (size_t packets = 0;; taken.store(packets, std::memory_order_relaxed)) {
    const int count = checked(recvmmsg(receiver.get(), messages.data(), kBatch, MSG_WAITFORONE, nullptr), "recvmmsg");
    for (int at = 0; at < count; ++at) {
      for (Bytes rest(buffers[at].data(), messages[at].msg_len); !rest.empty();) {
        const Bytes packet = rest.first(std::min(rest.size(), loop.datagram_bytes));
        uint8_t* place = loop.data(0, packets++);
        std::ranges::copy(packet, place);
        store16(place, ones_sum(packet));
        rest = rest.subspan(packet.size());
      }
    }
  }
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::receive_forever); }
