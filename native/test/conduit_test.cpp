#include "test/connections.hpp"

namespace ramreel::connections {
namespace {

constexpr std::string_view kRequest = "OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n";

struct FrameLog final : Conduit::Sink {
  void on_frame(Bytes frame, Instant /*now*/) override { frames.emplace_back(frame.begin(), frame.end()); }
  bool full() const override { return is_full; }

  std::vector<std::string> frames;
  bool is_full = false;
};

TEST_CASE("conduit: frames of a bound channel go to its sink, and all else is posted in order") {
  Stage stage;
  const std::string request(kRequest);
  const std::string stream = framed(0, "one") + request + framed(1, "report") + framed(0, "two");
  // The control plane has read the first two bytes of a frame already.
  const Connection connection(stage, stream.substr(0, 2));
  FrameLog sink;
  const Conduit::Binding binding(connection.conduit, 0, sink);

  SUBCASE("in one piece") { connection.write(stream.substr(2)); }
  SUBCASE("a byte at a time") {
    for (size_t at = 2; at < stream.size(); ++at) {
      connection.write(stream.substr(at, 1));
      stage.turn();
    }
  }
  // The second frame waits until the control plane has dealt with all that came before it.
  stage.settle();
  CHECK(sink.frames == std::vector<std::string>{"one"});
  connection.conduit->acknowledge(stage.posted.size());
  stage.turn_until([&] { return sink.frames.size() == 2; });
  CHECK(sink.frames == std::vector<std::string>{"one", "two"});
  CHECK(stage.posted == request + framed(1, "report"));
}

TEST_CASE("conduit: a tunnel passes every byte as it is, at the pace of its slower end, and posts none") {
  Stage stage;
  Connection one(stage.context(), "read before, ", 1, Conduit::Role::unjoined_tunnel);
  Connection other(stage.context(), {}, 2, Conduit::Role::unjoined_tunnel);
  // An RTSP connection would drop the junk, and would wait for the rest of the frame.
  const std::string odd = "\r\njunk" + framed(0, "cut short").substr(0, 8);
  one.write(odd);
  stage.settle();
  one.conduit->join(other.conduit);
  other.conduit->join(one.conduit);
  std::string sent = "read before, " + odd;
  stage.turn_until([&] { return other.read() == sent; });

  const std::string lot(4000, 'x');
  for (ssize_t size = 0; (size = send(one.peer.get(), lot.data(), lot.size(), 0)) > 0; stage.turn()) {
    sent.append(lot, 0, size);
    REQUIRE(other.conduit->backlog_bytes() <= lot.size());
  }
  stage.settle();
  CHECK_MESSAGE(!stage.context().first.pacer.next_due(), "a tunnel that has stalled costs no wake-ups");
  shutdown(one.peer.get(), SHUT_WR);
  stage.turn_until([&] { return other.read().size() == sent.size() && stage.count(EventKind::ended) == 1; });
  CHECK(other.received == sent);
  other.write("answer");
  stage.turn_until([&] { return one.read() == "answer"; });
  CHECK(stage.posted.empty());
}

TEST_CASE("conduit: the connection is not read while a sink is full") {
  Stage stage;
  const Connection connection(stage);
  FrameLog sink;
  sink.is_full = true;
  const Conduit::Binding binding(connection.conduit, 0, sink);
  connection.write(framed(0, "one"));
  stage.settle();
  CHECK(sink.frames.empty());

  sink.is_full = false;
  stage.turn_until([&] { return sink.frames.size() == 1; });
}

TEST_CASE("conduit: reading stops until the control plane acknowledges what was posted") {
  Stage stage;
  const Connection connection(stage);
  const std::string frame = framed(1, std::string(16'000, 'x'));
  size_t written = 0;
  while (stage.posted.size() == written) {
    REQUIRE(written < 1 << 20);
    connection.write(frame);
    written += frame.size();
    stage.settle();
  }
  connection.conduit->acknowledge(stage.posted.size());
  stage.turn_until([&] { return stage.posted.size() == written; });
}

TEST_CASE("conduit: what a slow peer does not take waits in the backlog, and the end comes after it") {
  Stage stage;
  Connection connection(stage);
  std::string expected;
  for (char letter = 'a'; letter <= 'z'; ++letter) {
    const std::string payload(5001, letter);
    connection.conduit->send_frame(2, bytes_of("head"), bytes_of(payload));
    expected += framed(2, "head" + payload);
  }
  connection.conduit->say(bytes_of(kRequest));
  expected += kRequest;
  connection.conduit->end();
  stage.settle();
  CHECK(connection.conduit->congested());
  CHECK(stage.count(EventKind::drained) == 0);
  CHECK(connection.read().size() + connection.conduit->backlog_bytes() == expected.size());

  stage.turn_until([&] {
    connection.read();
    return connection.at_end;
  });
  CHECK(connection.received == expected);
  CHECK(stage.count(EventKind::drained) == 1);
  CHECK_FALSE(connection.conduit->congested());
}

TEST_CASE("conduit: a peer that has stopped sending is reported once, and can still be answered") {
  Stage stage;
  Connection connection(stage);
  connection.write(kRequest);
  shutdown(connection.peer.get(), SHUT_WR);
  stage.settle();
  CHECK(stage.posted == kRequest);
  CHECK(stage.count(EventKind::ended) == 1);

  connection.conduit->say(bytes_of("answer"));
  CHECK(connection.read() == "answer");
}

TEST_CASE("conduit: a peer that hangs up on a backlog is reported once, and the backlog is freed") {
  Stage stage;
  Connection connection(stage);
  connection.conduit->say(bytes_of(std::string(100'000, 'x')));
  REQUIRE(connection.conduit->congested());
  connection.peer = Descriptor();
  stage.settle();
  connection.conduit->say(bytes_of("too late"));
  stage.settle();
  CHECK(stage.count(EventKind::refused) == 1);
  CHECK(connection.conduit->backlog_bytes() == 0);
}

}  // namespace
}  // namespace ramreel::connections
