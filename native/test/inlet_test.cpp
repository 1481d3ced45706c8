#include "engine/inlet.hpp"

#include "engine/cursor.hpp"
#include "test/connections.hpp"
#include "test/plays.hpp"

namespace ramreel::connections {
namespace {

using namespace std::chrono_literals;

constexpr MediaClock::Settings kUnpaced{.pace = std::numeric_limits<double>::infinity()};

plays::Title title_from(unsigned seed) {
  plays::Random random(seed);
  return plays::elementary_title(random);
}

// An origin that sends one title over TCP, and the inlet that receives it.
struct Origin {
  Origin(Stage& stage, const plays::Title& title, BitstreamId bitstream = 1)
      : stage(stage), title(title), bitstream(bitstream), connection(stage) {}

  // Records as if the answer to PLAY had announced the title's packet `first`.
  void record(size_t first = 0, Anchor anchor = {.first = true}) {
    anchor.rtp_time = kOriginNumbers.timestamp + static_cast<uint32_t>(title.packets.at(first).pts);
    inlet.record(fill, {bitstream, title.format}, anchor, static_cast<uint16_t>(kOriginNumbers.sequence + first));
  }

  void send(size_t from, size_t to) {
    for (size_t at = from; at < to; at += 10) {
      connection.write(frames_of(title, at, std::min(at + 10, to)));
      stage.turn();
    }
    stage.settle();
  }

  // Whether the store holds the title's packets from `from` up to `to` in one run, and nothing before them.
  bool stored(size_t from, size_t to) const {
    Store& store = stage.context().store;
    if (store.table(bitstream).rows().empty()) return false;
    Block& head = *store.table(bitstream).rows().front().block;
    Walker walker(store, {&head, head.entry}, 0);
    for (; const Record* record = walker.peek(); walker.pass_record(), ++from) {
      if (!std::ranges::equal(record->media(), title.packets.at(from).media)) return false;
    }
    return from == to;
  }

  Stage& stage;
  const plays::Title& title;
  BitstreamId bitstream;
  FillId fill = bitstream;
  Connection connection;
  Inlet inlet{stage.context(), 2, {.leg = leg_over(connection)}};
  std::array<Inlet*, 1> inlets{&inlet};
};

// A viewer on TCP, and its cursor.
struct Viewer {
  static constexpr Outlet::Rtp kNumbers{.ssrc = 7, .sequence = 100, .timestamp = 5000};

  Viewer(Stage& stage, const plays::Title& title)
      : stage(stage),
        connection(stage),
        cursor(stage.context(), 3, {{title.format, {.media = leg_over(connection), .rtp = kNumbers}}}, 0) {}

  // Whether everything received since the start is exactly these frames.
  bool receives(const std::string& frames) {
    stage.turn_until([&] { return connection.read().size() >= frames.size(); });
    stage.settle();
    return connection.read() == frames;
  }

  Stage& stage;
  Connection connection;
  Cursor cursor;
};

TEST_CASE("inlet: frames from a conduit are recorded") {
  Stage stage;
  const plays::Title title = title_from(1);
  Origin origin(stage, title);
  origin.record();
  origin.send(0, title.packets.size());
  origin.inlet.end();
  CHECK(stage.count(EventKind::entered) == 1);
  CHECK(origin.stored(0, title.packets.size()));
  CHECK(plays::check_runs(stage.context().store, title));
}

TEST_CASE("inlet: a mismatch that has not been heard when its fill stops is not left for the next fill") {
  for (const bool stopped : {false, true}) {
    Stage stage;
    const plays::Title title = title_from(1);
    const plays::Title different = title_from(2);
    Origin first(stage, title);
    first.record();
    first.send(0, title.packets.size());
    first.inlet.end();

    stage.hearing = false;
    Origin second(stage, different);
    second.fill = 2;
    second.record();
    second.send(0, different.packets.size());
    if (stopped) second.inlet.stop();
    stage.hearing = true;
    stage.turn();
    CHECK(stage.count(EventKind::mismatch) == (stopped ? 0 : 1));
  }
}

TEST_CASE("cursor: a dead end that has not been heard of when the next play begins is not left for that play") {
  for (const bool again : {false, true}) {
    Stage stage;
    const plays::Title title = title_from(1);
    Origin origin(stage, title);
    origin.record();
    origin.send(0, 100);
    origin.inlet.stop();

    stage.hearing = false;
    Viewer viewer(stage, title);
    REQUIRE(viewer.cursor.seek({.bitstreams = {1}}));
    viewer.cursor.play(kUnpaced, std::nullopt);
    REQUIRE(viewer.receives(frames_of(title, 0, 100, Viewer::kNumbers)));
    if (again) {
      REQUIRE(viewer.cursor.seek({.bitstreams = {1}}));
      viewer.cursor.play(kUnpaced, std::nullopt);
      viewer.cursor.pause();
    }
    stage.hearing = true;
    stage.turn();
    CHECK(stage.count(EventKind::stalled) == (again ? 0 : 1));
  }
}

TEST_CASE("inlet: a tap passes packets on byte for byte and as they come, while they are recorded in order") {
  Stage stage;
  const plays::Title title = title_from(1);
  Origin origin(stage, title);
  Viewer viewer(stage, title);
  viewer.cursor.pass_through(origin.inlets);
  origin.record();
  const std::string swapped = frames_of(title, 0, 5) + frames_of(title, 6, 7) + frames_of(title, 5, 6);
  origin.connection.write(swapped);
  origin.send(7, 60);
  CHECK(viewer.receives(swapped + frames_of(title, 7, 60)));
  CHECK(origin.stored(0, 60));
}

TEST_CASE("inlet: a cursor that takes over from a tap carries the origin's numbers on, and sends each packet once") {
  Stage stage;
  const plays::Title title = title_from(1);
  Origin origin(stage, title);
  Viewer viewer(stage, title);
  viewer.cursor.pass_through(origin.inlets);
  origin.inlet.hold();
  origin.send(0, 20);
  REQUIRE(viewer.receives(frames_of(title, 0, 20)));
  CHECK_FALSE(viewer.cursor.take_over(origin.inlets, {}));

  origin.record();
  // The store does not yet have what the viewer has had.
  CHECK_FALSE(viewer.cursor.take_over(origin.inlets, {}));
  origin.send(20, 30);
  REQUIRE(viewer.receives(frames_of(title, 0, 30)));
  REQUIRE(viewer.cursor.take_over(origin.inlets, {}));

  // The cursor is paused and the tap is closed, so these reach only the store.
  origin.send(30, 60);
  CHECK(viewer.receives(frames_of(title, 0, 30)));
  viewer.cursor.play(kUnpaced, std::nullopt);
  origin.send(60, 120);
  CHECK(viewer.receives(frames_of(title, 0, 120)));
}

TEST_CASE("inlet: a cursor switches to a second copy at the same content, and refuses a different title") {
  Stage stage;
  const plays::Title title = title_from(1);
  const plays::Title different = title_from(2);
  Origin first(stage, title, 1);
  first.record();
  first.send(0, 100);
  first.inlet.stop();
  Origin second(stage, title, 2);
  second.record(0, {.start = 300ms});
  second.send(0, 200);
  Origin other(stage, different, 3);
  other.record();
  other.send(0, 200);

  Viewer viewer(stage, title);
  REQUIRE(viewer.cursor.seek({.bitstreams = {1}}));
  viewer.cursor.play(kUnpaced, std::nullopt);
  REQUIRE(viewer.receives(frames_of(title, 0, 100, Viewer::kNumbers)));

  CHECK_FALSE(viewer.cursor.switch_to({&other.bitstream, 1}, {}, {}));
  CHECK(viewer.receives(frames_of(title, 0, 100, Viewer::kNumbers)));
  const std::optional<Nanos> offset = viewer.cursor.switch_to({&second.bitstream, 1}, {}, {});
  CHECK((offset == 300ms));
  CHECK(viewer.receives(frames_of(title, 0, 200, Viewer::kNumbers)));
}

TEST_CASE("inlet: a cursor switches to a copy that has only just begun and is behind, and waits for it") {
  Stage stage;
  const plays::Title title = title_from(1);
  Origin first(stage, title, 1);
  first.record();
  first.send(0, 100);
  first.inlet.stop();
  Origin second(stage, title, 2);
  second.record(45, {.start = to_nanos(title.packets[45].pts, 90'000)});
  second.send(45, 46);

  Viewer viewer(stage, title);
  REQUIRE(viewer.cursor.seek({.bitstreams = {1}}));
  viewer.cursor.play(kUnpaced, std::nullopt);
  REQUIRE(viewer.receives(frames_of(title, 0, 100, Viewer::kNumbers)));
  REQUIRE(viewer.cursor.switch_to({&second.bitstream, 1}, {}, {}));
  second.send(46, 200);
  CHECK(viewer.receives(frames_of(title, 0, 200, Viewer::kNumbers)));
}

TEST_CASE("inlet: held packets of an earlier play, from before the announced sequence number, are not recorded") {
  Stage stage;
  const plays::Title title = title_from(1);
  const auto announced = static_cast<size_t>(title.points[1].position);
  Origin origin(stage, title);
  origin.inlet.hold();
  origin.send(announced - 10, announced + 10);
  origin.record(announced, {.start = to_nanos(title.points[1].pts, 90'000), .follows_play = true});
  origin.send(announced + 10, announced + 20);
  CHECK(origin.stored(announced, announced + 20));
}

TEST_CASE("inlet: a title does not end before packets that its socket had no room for") {
  constexpr MediaFormat kOpaque{Codec::audio};
  for (const auto& variant : {std::pair{true, true}, {true, false}, {false, true}, {false, false}}) {
    const bool rtp = variant.first;
    const bool overflows = variant.second;
    CAPTURE(rtp);
    CAPTURE(overflows);
    Stage stage;
    const UdpPeer origin;
    const Endpoint local = UdpPeer().endpoint;
    Inlet inlet(stage.context(), 1, {.leg = {local, origin.endpoint}, .rtp = rtp});
    inlet.record(1, {1, kOpaque}, {.first = true}, std::nullopt);
    set_option(inlet.socket(), SOL_SOCKET, SO_RCVBUF, 100'000);
    const uint16_t count = overflows ? 20 : 3;
    for (uint16_t at = 0; at < count; ++at) {
      const RtpHeader header = remould_rtp(RtpHeader{0x80, 96}, at, at * 1000U, 7);
      origin.send_to(local, std::string(header.begin(), header.end()) + std::string(30'000, ' '));
    }
    inlet.end();

    const auto rows = stage.context().store.table(1).rows();
    REQUIRE(!rows.empty());
    CHECK(rows.back().block->last == !overflows);
    CHECK((stage.context().dropped > 0) == overflows);
  }
}

TEST_CASE("inlet: what a bare stream loses for want of room is counted, and ends the run where it was lost") {
  constexpr MediaFormat kOpaque{Codec::audio};  // Nothing in such media shows a gap.
  Stage stage;
  const UdpPeer origin;
  const Endpoint local = UdpPeer().endpoint;
  Inlet inlet(stage.context(), 1, {.leg = {local, origin.endpoint}, .rtp = false});
  Cursor viewer(stage.context(), 2, {{kOpaque, {.media = {.plain = true}}}}, 0);
  inlet.record(1, {1, kOpaque}, {.first = true}, std::nullopt);
  uint32_t sent = 0;
  const auto send = [&](uint32_t count, bool is_read) {
    for (; count > 0; --count) {
      origin.send_to(local, std::to_string(sent++) + std::string(30'000, ' '));
      if (is_read) stage.turn();
    }
    stage.settle();
  };

  send(3, true);
  SUBCASE("in its socket") {
    set_option(inlet.socket(), SOL_SOCKET, SO_RCVBUF, 100'000);
    send(20, false);
  }
  SUBCASE("in its spool") {
    // While a viewer is passed through, the socket is read even though nothing may be recorded.
    viewer.pass_through(std::array{&inlet});
    inlet.hold();
    send(150, true);
    inlet.resume();
    stage.settle();
  }
  send(3, true);
  inlet.end();

  uint32_t stored = 0;
  uint32_t next = 0;
  Link link = Link::exact;
  for (const auto& row : stage.context().store.table(1).rows()) {
    const Block& block = *row.block;
    for (uint32_t at = block.entry; at < block.end; at += block.at(at).stride(), ++stored) {
      const Bytes media = block.at(at).media();
      const auto number = static_cast<uint32_t>(std::stoul(std::string(media.begin(), media.end())));
      CHECK((number == next) == (std::exchange(link, Link::exact) == Link::exact));
      next = number + 1;
    }
    link = block.link;
  }
  CHECK(next == sent);
  CHECK(stored < sent);
  CHECK(stored + stage.context().dropped == sent);
}

}  // namespace
}  // namespace ramreel::connections
