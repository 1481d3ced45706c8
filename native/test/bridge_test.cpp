#include "engine/bridge.hpp"

#include "packet/rtp.hpp"
#include "test/connections.hpp"

namespace ramreel::connections {
namespace {

// A bridge between a UDP peer and channel 4 of a connection.
struct Bridged {
  explicit Bridged(bool rtp_on_udp = true, bool latches = false)
      : bridge(stage.context(), {{local, peer.endpoint}, rtp_on_udp, latches},
               {{.conduit = connection.conduit, .channel = 4}, true}) {}

  const std::string& await_stream(size_t size) {
    stage.turn_until([&] { return connection.read().size() >= size; });
    return connection.received;
  }

  Stage stage;
  Connection connection{stage};
  UdpPeer peer;
  Endpoint local = UdpPeer().endpoint;  // A port that was free a moment ago.
  Bridge bridge;
};

TEST_CASE("bridge: datagrams become frames, frames become datagrams, and other hosts are not heard") {
  Bridged relay;
  UdpPeer("127.0.0.2").send_to(relay.local, "stranger");
  relay.peer.send_to(relay.local, "down");
  CHECK(relay.await_stream(8) == framed(4, "down"));
  relay.connection.write(framed(4, "up"));
  CHECK(relay.peer.await(relay.stage) == "up");
}

TEST_CASE("bridge: datagrams wait while it is held") {
  Bridged relay;
  relay.bridge.hold(true);
  relay.peer.send_to(relay.local, "early");
  relay.stage.settle();
  CHECK(relay.connection.read().empty());
  relay.bridge.hold(false);
  CHECK(relay.await_stream(9) == framed(4, "early"));
}

TEST_CASE("bridge: a side that latches answers the port that it first hears from") {
  Bridged relay(true, true);
  const UdpPeer translated;
  translated.send_to(relay.local, "a");
  relay.peer.send_to(relay.local, "b");
  relay.await_stream(10);
  relay.connection.write(framed(4, "answer"));
  CHECK(translated.await(relay.stage) == "answer");
}

TEST_CASE("bridge: a bare Transport Stream gains an RTP header one way, and loses it the other") {
  Bridged relay(false);
  const std::string media(188, 'G');
  const size_t frame_size = kFrameHeaderSize + kRtpHeaderSize + media.size();
  relay.peer.send_to(relay.local, media);
  relay.peer.send_to(relay.local, media);
  const std::string stream = relay.await_stream(2 * frame_size);
  const Bytes first = bytes_of(stream).subspan(kFrameHeaderSize);
  CHECK(load16(first.data()) == 0x8021);  // Version 2, and payload type 33.
  CHECK(load16(&first[frame_size + 2]) == load16(&first[2]) + 1);

  relay.connection.write(stream.substr(0, frame_size));
  CHECK(relay.peer.await(relay.stage) == media);
}

TEST_CASE("bridge: a connection that is not read loses whole packets, and its backlog stays bounded") {
  Bridged relay;
  const std::string payload(8000, 'x');
  constexpr size_t kSent = 100;
  for (size_t count = 0; count < kSent; ++count) {
    relay.peer.send_to(relay.local, payload);
    relay.stage.turn();
  }
  CHECK(relay.connection.conduit->backlog_bytes() < kSent * payload.size() / 2);

  relay.stage.turn_until([&] {
    relay.connection.read();
    return !relay.connection.conduit->congested();
  });
  const std::string frame = framed(4, payload);
  const std::string& stream = relay.connection.read();
  REQUIRE_FALSE(stream.empty());
  for (size_t at = 0; at < stream.size(); at += frame.size()) REQUIRE(stream.substr(at, frame.size()) == frame);
  CHECK(stream.size() / frame.size() + relay.stage.context().dropped == kSent);
}

TEST_CASE("bridge: a packet for a far end whose port is not known yet is counted as dropped") {
  Stage stage;
  const Connection connection(stage);
  const Endpoint local = UdpPeer().endpoint;
  const Bridge bridge(stage.context(), {{local, {Address::parse("127.0.0.1"), 0}}, true, true},
                      {{.conduit = connection.conduit, .channel = 4}, true});
  connection.write(framed(4, "early"));
  stage.turn_until([&] { return stage.context().relayed_bytes > 0; });
  CHECK(stage.context().dropped == 1);
}

}  // namespace
}  // namespace ramreel::connections
