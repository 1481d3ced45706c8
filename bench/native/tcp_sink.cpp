// Accepts connections on a port, and has the kernel throw away what they bring, so that receiving takes little CPU.
#include <poll.h>

#include <list>

#include "loop.hpp"
#include "os/poller.hpp"

namespace ramreel {
namespace {

constexpr int kReadBytes = 256 << 10;

struct Connection {
  Connection(Poller& poller, int accepted)
      : socket(accepted), watch(poller, socket, [this](auto /*now*/) {
          // With MSG_TRUNC, TCP discards the bytes instead of copying them.
          if (recv(socket.get(), nullptr, size_t{16} * kReadBytes, MSG_TRUNC | MSG_DONTWAIT) == 0)
            watch.set_enabled(false);
        }) {
    set_option(socket, SOL_SOCKET, SO_RCVLOWAT, kReadBytes);
  }

  Descriptor socket;
  Watch watch;
};

void discard_forever(Words words) {
  if (words.size() != 3) throw std::invalid_argument("usage: tcp_sink ADDRESS PORT");
  const SocketAddress local = Endpoint{Address::parse(words[1]), static_cast<uint16_t>(std::stoul(words[2]))}.raw();
  const Descriptor listener(checked(socket(AF_INET, SOCK_STREAM, 0), "socket"));
  checked(bind(listener.get(), &local.any, sizeof local.v4), "bind");
  checked(listen(listener.get(), SOMAXCONN), "listen");
  Poller poller;
  std::list<Connection> connections;
  const Watch arrivals(poller, listener, [&](auto /*now*/) {
    connections.emplace_back(poller, checked(accept(listener.get(), nullptr, nullptr), "accept"));
  });
  std::cout << "listening" << std::endl;
  for (pollfd ready{poller.descriptor(), POLLIN, 0}; poll(&ready, 1, -1) >= 0;) poller.dispatch({});
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::discard_forever); }
