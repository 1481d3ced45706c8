// The baseline for replay: one sendto for each packet, to each viewer in turn, each from its own place in memory.
// It builds no header and keeps no clock. It sends until it is killed.
#include <arpa/inet.h>
#include <sys/socket.h>

#include <iostream>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "os/descriptor.hpp"

namespace ramreel {
namespace {

[[noreturn]] void send_forever(std::span<char*> words) {
  sockaddr_in viewer{.sin_family = AF_INET};
  if (words.size() != 6 || inet_pton(AF_INET, words[1], &viewer.sin_addr) != 1) {
    throw std::invalid_argument("usage: sendto_loop ADDRESS FIRST_PORT VIEWERS DATAGRAM_BYTES STORE_BYTES");
  }
  const size_t first_port = std::stoul(words[2]);
  const size_t viewers = std::stoul(words[3]);
  const size_t datagram_bytes = std::stoul(words[4]);
  const std::vector<char> store(std::stoul(words[5]), 'x');
  const size_t datagrams = store.size() / datagram_bytes;
  const Descriptor sender(checked(socket(AF_INET, SOCK_DGRAM, 0), "socket"));
  std::cout << "sending" << std::endl;

  for (size_t round = 0;; ++round) {
    for (size_t at = 0; at < viewers; ++at) {
      const char* datagram = &store[(at * (datagrams / viewers) + round) % datagrams * datagram_bytes];
      viewer.sin_port = htons(static_cast<uint16_t>(first_port + at));
      checked(sendto(sender.get(), datagram, datagram_bytes, 0, reinterpret_cast<sockaddr*>(&viewer), sizeof viewer),
              "sendto");
    }
  }
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) {
  try {
    ramreel::send_forever({words, static_cast<size_t>(count)});
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
