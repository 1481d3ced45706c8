// These run real threads, and are meant for ThreadSanitizer too: `npm run test:threads`.
#include <list>
#include <set>

#include "engine/cursor.hpp"
#include "engine/engine.hpp"
#include "engine/evict.hpp"
#include "test/connections.hpp"

namespace ramreel::connections {
namespace {

// A viewer on TCP, who expects the very numbers that the origin gave the packets.
struct Watcher {
  Watcher(Context& context, const plays::Title& title)
      : connection(context),
        cursor(context, 3, {{title.format, {.media = leg_over(connection), .rtp = numbers(title)}}}, 0) {
    cursor.seek({.bitstreams = {1}, .awaits = 1, .manner = {.live = true}});
    cursor.play({.pace = 1000}, std::nullopt);
  }

  static Outlet::Rtp numbers(const plays::Title& title) {
    Outlet::Rtp first = kOriginNumbers;
    first.timestamp += static_cast<uint32_t>(title.packets.front().pts);
    return first;
  }

  bool receives(const std::string& frames) {
    for (pollfd wait{connection.peer.get(), POLLIN, 0}; connection.read().size() < frames.size();) {
      if (poll(&wait, 1, 20'000) != 1) break;
    }
    return connection.received == frames;
  }

  Connection connection;
  Cursor cursor;
};

struct IdleSink final : Conduit::Sink {
  void on_frame(Bytes /*frame*/, Instant /*now*/) override {}
  bool full() const override { return false; }
};

// A live source, recorded by the first of three workers, and viewers at its write head.
struct Broadcast {
  explicit Broadcast(size_t viewers) {
    const Engine::Turn turn(engine);
    origin.emplace(*turn);
    inlet.emplace(*turn, 2, Inlet::Settings{.leg = leg_over(*origin)});
    inlet->record(1, track, {.live = true, .rtp_time = Watcher::numbers(title).timestamp}, kOriginNumbers.sequence);
    while (watchers.size() < viewers) watchers.emplace_back(*turn, title);
  }
  Broadcast(const Broadcast&) = delete;
  Broadcast& operator=(const Broadcast&) = delete;
  ~Broadcast() {
    const Engine::Turn turn(engine);
    watchers.clear();
    inlet.reset();
    origin.reset();
  }

  // Sends the next packets one by one. Returns whether every viewer then has all that was ever sent.
  bool reaches_all(size_t count) {
    for (const size_t end = std::min(sent + count, title.packets.size()); sent < end; ++sent)
      origin->write(frames_of(title, sent, sent + 1));
    const std::string frames = frames_of(title, 0, sent);
    return std::ranges::all_of(watchers, [&](Watcher& watcher) { return watcher.receives(frames); });
  }

  plays::Random random{5};
  const plays::Title title = plays::elementary_title(random);
  const Track track{1, title.format};
  const Scratch scratch;
  Engine engine{{.store_path = scratch.path(), .store_bytes = 2 << 20, .workers = 3, .burst_packets = 32}, [] {}};
  std::optional<Connection> origin;
  std::optional<Inlet> inlet;
  std::list<Watcher> watchers;
  size_t sent = 0;
};

TEST_CASE("workers: viewers at a write head get every packet, while blocks are sealed and evicted around them") {
  Broadcast broadcast(17);
  std::multiset<const Worker*> homes;
  for (const Watcher& watcher : broadcast.watchers) homes.insert(&watcher.cursor.worker());
  for (const Worker* worker : homes) CHECK(homes.count(worker) >= 5);
  CHECK(std::set(homes.begin(), homes.end()).size() == 3);

  size_t freed = 0;
  while (broadcast.sent < broadcast.title.packets.size()) {
    REQUIRE(broadcast.reaches_all(1 + broadcast.random() % 8));
    const Engine::Turn turn(broadcast.engine);
    freed += evict(turn->store, {{&broadcast.track, 1}, {}, std::chrono::hours(1), false, SIZE_MAX, false});
  }
  CHECK(freed > 0);
}

TEST_CASE("workers: asking a cursor for its position does not make it miss a packet that has just come") {
  Broadcast broadcast(1);
  REQUIRE(broadcast.reaches_all(1));
  const Engine::Turn turn(broadcast.engine);
  Cursor& cursor = broadcast.watchers.front().cursor;
  cursor.hold_worker();
  broadcast.origin->write(frames_of(broadcast.title, 1, 2));
  while (turn->received_datagrams < 2) {
    turn->first.poller.dispatch(Clock::now());
    turn->first.pacer.run(Clock::now());
  }
  cursor.position();
  Worker& worker = cursor.worker();
  worker.pacer.take_soonest();
  worker.audience_of(1)->tell_of_change();
  CHECK(worker.pacer.take_soonest() <= Clock::now());
}

TEST_CASE("workers: a connection that gains a second user comes back to the first worker, and loses nothing") {
  Broadcast broadcast(1);
  Watcher& watcher = broadcast.watchers.front();
  REQUIRE(broadcast.reaches_all(8));
  IdleSink sink;
  std::optional<Conduit::Binding> binding;
  {
    const Engine::Turn turn(broadcast.engine);
    CHECK(&watcher.cursor.worker() != &turn->first);
    binding.emplace(watcher.connection.conduit, 5, sink);
    CHECK(&watcher.cursor.worker() == &turn->first);
  }
  CHECK(broadcast.reaches_all(8));
  const Engine::Turn turn(broadcast.engine);
  binding.reset();
}

TEST_CASE("workers: a dropped block is freed when a cursor on another worker has left it") {
  Broadcast broadcast(1);
  REQUIRE(broadcast.reaches_all(1));
  Cursor& cursor = broadcast.watchers.front().cursor;
  {
    const Engine::Turn turn(broadcast.engine);
    cursor.hold_worker();
    cursor.pause();
  }
  size_t blocks = 0;
  while (blocks < 2) {
    broadcast.origin->write(frames_of(broadcast.title, broadcast.sent, broadcast.sent + 1));
    for (++broadcast.sent; Engine::Turn(broadcast.engine)->received_datagrams < broadcast.sent;)
      std::this_thread::yield();
    blocks = Engine::Turn(broadcast.engine)->store.blocks();
  }
  {
    const Engine::Turn turn(broadcast.engine);
    turn->store.bypass(*turn->store.table(1).rows().front().block);
    CHECK(turn->store.blocks() == blocks);
    cursor.hold_worker();
    cursor.play({.pace = 1000}, std::nullopt);
  }
  CHECK(broadcast.reaches_all(0));
  CHECK(Engine::Turn(broadcast.engine)->store.blocks() == blocks - 1);
}

}  // namespace
}  // namespace ramreel::connections
