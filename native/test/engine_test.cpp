#include "engine/engine.hpp"

#include <poll.h>

#include "engine/cursor.hpp"
#include "test/plays.hpp"

namespace ramreel::plays {
namespace {

struct Receiver {
  Receiver() {
    SocketAddress raw = endpoint.raw();
    socklen_t size = sizeof raw;
    REQUIRE((bind(socket.get(), &raw.any, size) == 0 && getsockname(socket.get(), &raw.any, &size) == 0));
    endpoint = Endpoint::from(raw);
  }

  // Waits for one packet, and takes all that have come. Each must be one of the title's.
  void check(const Title& title) const {
    pollfd wait{socket.get(), POLLIN, 0};
    REQUIRE(poll(&wait, 1, 20'000) == 1);
    std::array<uint8_t, 2000> packet{};
    for (ssize_t size = 0; (size = recv(socket.get(), packet.data(), packet.size(), MSG_DONTWAIT)) > 0;) {
      const Bytes media = Bytes(packet).first(size).subspan(kRtpHeaderSize);
      REQUIRE(std::ranges::any_of(title.packets,
                                  [&](const Packet& each) { return std::ranges::equal(each.media, media); }));
    }
  }

  Endpoint endpoint{Address::parse("127.0.0.1"), 0};
  Descriptor socket{::socket(AF_INET, SOCK_DGRAM, 0)};
};

TEST_CASE("engine: workers send true packets while the control plane seeks, thins, peels, evicts and fills") {
  Random random(3);
  const Title title = elementary_title(random);
  const Track track{1, title.format};
  const Scratch scratch;
  Engine engine(
      {.store_path = scratch.path(), .store_bytes = 2 << 20, .workers = 2, .burst_packets = 32, .burst_time = 20ms},
      [] {});
  const std::array<Receiver, 3> receivers;
  std::list<Cursor> cursors;
  for (FillId round = 1; round <= 20; ++round) {
    {
      const Engine::Turn turn(engine);
      const auto keep = static_cast<uint8_t>(round % 2);
      evict(turn->store, {{&track, 1}, 100ms * (random() % 50), 100s, false, 200'000, true, true, {}, keep});
      Play(turn->store, title, round, 0, random).send(SIZE_MAX);
      if (round % 5 == 1) cursors.clear();
      while (cursors.size() < receivers.size()) {
        const Leg leg{{Address::parse("127.0.0.1"), 0}, receivers.at(cursors.size()).endpoint};
        cursors.emplace_back(
            *turn, 1, std::vector<Cursor::LaneSettings>{{title.format, {.media = leg, .rtp = Outlet::Rtp{}}}}, 0);
      }
      turn->hold_all();
      cursors.front().set_quality(30'000, 1);
      for (Cursor& cursor : cursors) {
        REQUIRE(cursor.seek({.bitstreams = {1}, .from = 100ms * (random() % 50)}));
        cursor.play({.pace = 200}, std::nullopt);
      }
      engine.take_events();
    }
    for (const Receiver& receiver : receivers) receiver.check(title);
  }
  const Engine::Turn turn(engine);
  cursors.clear();
  CHECK(turn->store.pins() == 0);
}

}  // namespace
}  // namespace ramreel::plays
