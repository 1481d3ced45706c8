// State that is saved and loaded between any two packets must behave as if it had never been interrupted.
#include "engine/handover.hpp"

#include <fcntl.h>

#include "engine/dataplane.hpp"
#include "test/connections.hpp"

namespace ramreel::connections {
namespace {

template <typename Part>
std::vector<uint8_t> saved_of(Part& part) {
  Archive archive;
  archive(part);
  return archive.saved();
}

template <typename Part>
void load(Part& part, const std::vector<uint8_t>& saved) {
  Archive archive(saved, {});
  archive(part);
  REQUIRE(archive.all_read());
}

// Returns whether a reader that is replaced again and again reads what one that stays reads.
bool reads_the_same(Codec codec, const std::vector<plays::Packet>& packets, plays::Random& random) {
  const auto steady = make_reader({codec}, Delivery::datagrams);
  auto replaced = make_reader({codec}, Delivery::datagrams);
  Nanos arrival{};
  return std::ranges::all_of(packets, [&](const plays::Packet& packet) {
    if (random() % 4 == 0) {
      const auto saved = saved_of(*replaced);
      replaced = make_reader({codec}, Delivery::datagrams);
      load(*replaced, saved);
    }
    arrival += std::chrono::milliseconds(random() % 40);
    Reading wanted = steady->read(packet.media, packet.pts, arrival);
    Reading found = replaced->read(packet.media, packet.pts, arrival);
    return saved_of(wanted) == saved_of(found) && std::ranges::equal(wanted.landmark, found.landmark);
  });
}

std::vector<plays::Packet> cut_at_random(Bytes stream, plays::Random& random) {
  std::vector<plays::Packet> packets;
  for (; !stream.empty(); stream = stream.subspan(packets.back().media.size())) {
    const Bytes piece = stream.first(std::min<size_t>(1 + random() % 2000, stream.size()));
    packets.push_back({{piece.begin(), piece.end()}});
  }
  return packets;
}

TEST_CASE("hand-over: a reader carries on in the middle of any picture, table or header") {
  plays::Random random{1};
  for (const std::string& recipe : streams::video_recipes()) {
    CAPTURE(recipe);
    const streams::Stream& stream = streams::encode(recipe);
    CHECK(reads_the_same(Codec::system, cut_at_random(stream, random), random));
    CHECK(reads_the_same(Codec::system, cut_at_random(streams::corrupt(stream, random), random), random));
  }
  const auto packets = plays::elementary_title(random).packets;
  for (const Codec codec : {Codec::audio, Codec::h264, Codec::h265, Codec::mpeg4_visual, Codec::mpeg2_video})
    CHECK(reads_the_same(codec, packets, random));
}

TEST_CASE("hand-over: packets that wait for a late one are still given out in order") {
  struct Tally final : Reorder::Sink {
    void on_packet(Bytes packet, uint8_t /*traffic_class*/) override { seen.push_back(rtp_sequence(packet)); }
    void on_loss(uint32_t count) override { seen.push_back(-static_cast<int>(count)); }
    std::vector<int> seen;
  };
  const auto play = [](bool interrupted) {
    plays::Random random{2};
    Tally tally;
    Reorder::Totals totals;
    std::optional<Reorder> reorder(std::in_place, tally, totals);
    reorder->restart({.sequence = 0});
    Instant now;
    for (uint16_t count = 0; count < 300; ++count) {
      reorder->take(remould_rtp(RtpHeader{0x80}, count + random() % 5, 0, 1), 0, now);
      reorder->expire(now += std::chrono::milliseconds(random() % 30));
      if (!interrupted) continue;
      const auto saved = saved_of(*reorder);
      load(reorder.emplace(tally, totals), saved);
    }
    CHECK(totals.reordered > 0);
    return tally.seen;
  };
  CHECK(play(true) == play(false));
}

TEST_CASE("hand-over: a spool keeps the packets that have not been taken yet") {
  Spool before;
  for (const std::string_view packet : {"one", "two", "three"}) REQUIRE(before.push(bytes_of(packet)));
  before.pop();
  Spool after;
  load(after, saved_of(before));
  for (const std::string_view packet : {"two", "three"}) CHECK(std::ranges::equal(after.pop(), bytes_of(packet)));
  CHECK(after.empty());
}

// A live source and a viewer, both on TCP, whose engine is replaced as a new process would replace it.
class Succession {
 public:
  Succession() {
    const Engine::Turn turn(plane_->engine);
    Connection origin(*turn);
    Connection viewer(*turn, {}, 2);
    Outlet::Rtp numbers = kOriginNumbers;
    numbers.timestamp += static_cast<uint32_t>(title.packets.front().pts);
    plane_->inlets.try_emplace(3, *turn, 3, Inlet::Settings{.leg = leg_over(origin)})
        .first->second.record(1, {1, title.format}, {.live = true, .rtp_time = numbers.timestamp}, numbers.sequence);
    const std::vector<Cursor::LaneSettings> lanes{{title.format, {.media = leg_over(viewer), .rtp = numbers}}};
    Cursor& cursor = plane_->cursors.try_emplace(4, *turn, 4, lanes, 0).first->second;
    cursor.seek({.bitstreams = {1}, .awaits = 1, .manner = {.live = true}});
    cursor.play({.pace = 1000}, std::nullopt);
    plane_->conduits = {{1, std::move(origin.conduit)}, {2, std::move(viewer.conduit)}};
    source.emplace(std::move(origin));
    watcher.emplace(std::move(viewer));
  }

  std::vector<uint8_t> suspend() {
    const Engine::Turn turn(plane_->engine);
    turn->set_suspended(true);
    turn->events.take();
    Handover handover(*turn);
    plane_->carry(handover);
    descriptors_ = handover.descriptors();
    store_ = turn->store.descriptor();
    return handover.saved();
  }

  // If this throws, the present engine is as it was.
  void succeed(Bytes saved) {
    const auto copy = [](int descriptor) { return fcntl(descriptor, F_DUPFD_CLOEXEC, 0); };
    // As in a process that exits, the engine that loses the store is never destroyed, since that would write to it.
    static auto& abandoned = *new std::list<std::unique_ptr<Dataplane>>;
    auto& next = abandoned.emplace_back(open(copy(store_)));
    std::vector<int> copies;
    std::ranges::transform(descriptors_, std::back_inserter(copies), copy);
    {
      const Engine::Turn turn(next->engine);
      Handover handover(*turn, saved, copies);
      next->carry(handover);
    }
    plane_.swap(next);
    resume();
  }

  void resume() { Engine::Turn(plane_->engine)->set_suspended(false); }

  bool watcher_gets(const std::string& frames) {
    for (pollfd wait{watcher->peer.get(), POLLIN, 0}; watcher->read().size() < frames.size();) {
      if (poll(&wait, 1, 20'000) != 1) break;
    }
    return watcher->received == frames;
  }

  plays::Random random{7};
  const plays::Title title = plays::elementary_title(random);
  std::optional<Connection> source;
  std::optional<Connection> watcher;

 private:
  std::unique_ptr<Dataplane> open(int inherited_store) const {
    const Context::Settings settings{.store_path = scratch_.path(),
                                     .store_bytes = 2 << 20,
                                     .inherited_store = inherited_store,
                                     .workers = 2,
                                     .burst_packets = 32};
    return std::make_unique<Dataplane>(settings, [] {});
  }

  const Scratch scratch_;
  std::unique_ptr<Dataplane> plane_ = open(-1);
  std::vector<int> descriptors_;
  int store_ = -1;
};

TEST_CASE("hand-over: a viewer gets every byte, though the engine is replaced in the middle of frames") {
  Succession succession;
  const std::string frames = frames_of(succession.title, 0, 300);
  for (std::string_view left = frames; !left.empty();) {
    const std::string_view piece = left.substr(0, 1 + succession.random() % 30'000);
    succession.source->write(piece);
    left.remove_prefix(piece.size());
    // The viewer reads only now and then, so that the engine holds unsent bytes too.
    if (succession.random() % 3 == 0) succession.watcher->read();
    std::this_thread::sleep_for(std::chrono::microseconds(succession.random() % 3000));
    succession.succeed(succession.suspend());
  }
  CHECK(succession.watcher_gets(frames));
}

TEST_CASE("hand-over: a state that is cut short is refused, and the old engine carries on") {
  Succession succession;
  succession.source->write(frames_of(succession.title, 0, 20));
  REQUIRE(succession.watcher_gets(frames_of(succession.title, 0, 20)));
  const auto saved = succession.suspend();
  for (int count = 0; count < 12; ++count)
    CHECK_THROWS_WITH(succession.succeed(Bytes(saved).first(succession.random() % saved.size())),
                      "the engine's state is damaged");
  succession.resume();
  succession.source->write(frames_of(succession.title, 20, 40));
  CHECK(succession.watcher_gets(frames_of(succession.title, 0, 40)));
}

// A change of these sizes is a change of the format, which needs a new version: see docs/upgrades.md.
TEST_CASE("hand-over: version 2 keeps its sizes") {
  REQUIRE(Archive::kVersion == 2);
  CHECK(saved_of(*make_reader({Codec::system})).size() == 24'083);
  CHECK(saved_of(*make_reader({Codec::h264})).size() == 611);
  Succession succession;
  succession.source->write(frames_of(succession.title, 0, 1));
  REQUIRE(succession.watcher_gets(frames_of(succession.title, 0, 1)));
  CHECK(succession.suspend().size() == 2678);
}

}  // namespace
}  // namespace ramreel::connections
