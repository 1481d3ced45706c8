// The baseline for recording: one recvfrom for each packet, each into the next place in memory.
// It prints how many it has taken for each line that it reads.
#include <atomic>
#include <thread>

#include "loop.hpp"
#include "port/socket.hpp"

int main(int count, char** words) {
  using namespace ramreel;
  return run_main(count, words, [](Words given) {
    const Loop loop(given);
    const Descriptor receiver(checked(socket(AF_INET, SOCK_DGRAM, 0), "socket"));
    const SocketAddress local = loop.viewer(0).raw();
    checked(bind(receiver.get(), &local.any, sizeof local.v4), "bind");
    grow_receive_buffer(receiver, 32 << 20);
    static std::atomic<size_t> taken = 0;
    std::thread([] {
      for (std::string line; std::getline(std::cin, line);) std::cout << taken << std::endl;
    }).detach();
    for (size_t at = 0;; taken.store(++at, std::memory_order_relaxed)) {
      checked(recvfrom(receiver.get(), loop.data(0, at), loop.datagram_bytes, 0, nullptr, nullptr), "recvfrom");
    }
  });
}
