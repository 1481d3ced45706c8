// An engine's context that a test turns by hand, and the far ends of its connections.
#pragma once

#include <doctest/doctest.h>
#include <poll.h>

#include <algorithm>
#include <string>
#include <string_view>

#include "engine/outlet.hpp"
#include "port/socket.hpp"
#include "test/plays.hpp"
#include "test/scratch.hpp"

namespace ramreel::connections {

inline Bytes bytes_of(std::string_view text) { return {reinterpret_cast<const uint8_t*>(text.data()), text.size()}; }

// An interleaved frame, as RFC 2326 section 10.12 lays it out.
inline std::string framed(uint8_t channel, const std::string& payload) {
  return std::string{'$', static_cast<char>(channel), static_cast<char>(payload.size() >> 8),
                     static_cast<char>(payload.size())} +
         payload;
}

class Stage {
 public:
  Context& context() { return *context_; }

  void turn() {
    pollfd wait{context_->first.poller.descriptor(), POLLIN, 0};
    poll(&wait, 1, 1);
    context_->first.poller.dispatch(Clock::now());
    context_->first.pacer.run(Clock::now());
    context_->first.outbox.flush();
    if (!hearing) return;
    for (const Event& event : context_->events.take()) {
      kinds_.push_back(event.kind);
      posted.append(event.bytes.begin(), event.bytes.end());
    }
  }

  // Turns often enough for anything that is ready to happen.
  void settle() {
    for (int count = 0; count < 20; ++count) turn();
  }

  template <typename Condition>
  void turn_until(Condition done) {
    const Instant deadline = Clock::now() + std::chrono::seconds(20);
    while (!done()) {
      REQUIRE(Clock::now() < deadline);
      turn();
    }
  }

  std::ptrdiff_t count(EventKind kind) const { return std::ranges::count(kinds_, kind); }

  std::string posted;   // The bytes of all events so far.
  bool hearing = true;  // While this is false, events wait, as they do when the control plane is busy.

 private:
  Scratch scratch_;
  std::unique_ptr<Context> context_ = std::make_unique<Context>(
      Context::Settings{.store_path = scratch_.path(), .store_bytes = 16 << 20, .burst_packets = 32}, [] {});
  std::vector<EventKind> kinds_;
};

// A conduit on one end of a socket pair, and the peer on the other.
struct Connection {
  explicit Connection(Stage& stage, std::string_view unread = {}) : Connection(stage.context(), unread) {}
  explicit Connection(Context& context, std::string_view unread = {}, Handle handle = 1,
                      Conduit::Role role = Conduit::Role::rtsp) {
    std::array<int, 2> ends{};
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0);
    Descriptor near(ends[0]);
    peer = Descriptor(ends[1]);
    // A small buffer makes writes partial, whatever the system's default is.
    set_option(near, SOL_SOCKET, SO_SNDBUF, 8 << 10);
    conduit = std::make_shared<Conduit>(context, handle, std::move(near), bytes_of(unread), role);
  }

  void write(std::string_view text) const {
    REQUIRE(send(peer.get(), text.data(), text.size(), MSG_NOSIGNAL) == std::ssize(text));
  }

  // Returns all that the peer has received so far.
  const std::string& read() {
    std::array<char, 4096> buffer{};
    ssize_t size = 0;
    while ((size = recv(peer.get(), buffer.data(), buffer.size(), 0)) > 0) received.append(buffer.data(), size);
    at_end = size == 0;
    return received;
  }

  Descriptor peer;
  std::shared_ptr<Conduit> conduit;
  std::string received;
  bool at_end = false;
};

// A UDP socket on the loopback interface.
struct UdpPeer {
  explicit UdpPeer(const char* address = "127.0.0.1")
      : socket(bind_transparent(SOCK_DGRAM, {Address::parse(address), 0})),
        endpoint{Address::parse(address), local_port(socket)} {}

  void send_to(const Endpoint& to, std::string_view text) const {
    const SocketAddress raw = to.raw();
    REQUIRE(sendto(socket.get(), text.data(), text.size(), 0, &raw.any, sizeof raw) == std::ssize(text));
  }

  std::string await(Stage& stage) const {
    std::array<char, 2000> buffer{};
    ssize_t size = 0;
    stage.turn_until([&] { return (size = recv(socket.get(), buffer.data(), buffer.size(), 0)) >= 0; });
    return {buffer.data(), static_cast<size_t>(size)};
  }

  Descriptor socket;
  Endpoint endpoint;
};

// Both numbers wrap early in each test.
constexpr Outlet::Rtp kOriginNumbers{.ssrc = 0xCAFE, .sequence = 65'500, .timestamp = 0xFFFF'0000};

inline Leg leg_over(const Connection& connection) {
  const Endpoint unused{Address::parse("127.0.0.1"), 5000};
  return {.local = unused, .remote = unused, .conduit = connection.conduit};
}

// The title's packets from `from` up to `to`, as interleaved RTP. `numbers` are those of the title's first packet.
inline std::string frames_of(const plays::Title& title, size_t from, size_t to, Outlet::Rtp numbers = kOriginNumbers) {
  std::string frames;
  for (size_t at = from; at < to; ++at) {
    const auto& [media, pts] = title.packets.at(at);
    const RtpHeader header = remould_rtp(RtpHeader{0x80, 96}, static_cast<uint16_t>(numbers.sequence + at),
                                         numbers.timestamp + static_cast<uint32_t>(pts), numbers.ssrc);
    frames += framed(0, std::string(header.begin(), header.end()) + std::string(media.begin(), media.end()));
  }
  return frames;
}

}  // namespace ramreel::connections
