// One sendto for each packet.
#include "loop.hpp"

int main(int count, char** words) {
  using namespace ramreel;
  return run_main(count, words, [](Words given) {
    const Loop loop(given);
    const Descriptor sender(checked(socket(AF_INET, SOCK_DGRAM, 0), "socket"));
    std::cout << "sending" << std::endl;
    for (size_t round = 0;; ++round) {
      for (size_t at = 0; at < loop.viewers; ++at) {
        const SocketAddress to = loop.viewer(at).raw();
        checked(sendto(sender.get(), loop.data(at, round), loop.datagram_bytes, 0, &to.any, sizeof to.v4), "sendto");
      }
    }
  });
}
