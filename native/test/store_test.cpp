#include "store/store.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <list>
#include <random>
#include <sstream>

#include "test/scratch.hpp"

namespace ramreel {
namespace {

namespace fs = std::filesystem;

constexpr size_t kStoreBytes = 1 << 20;

std::string contents_of(const std::string& path) { return (std::ostringstream{} << std::ifstream(path).rdbuf()).str(); }

std::span<uint8_t> records_of(Block& block) {
  return {reinterpret_cast<uint8_t*>(&block) + Block::kFirstRecord, block.end - Block::kFirstRecord};
}

// Fills a block with one byte, but for its first record's send time, which is 0.
void record(Block& block, size_t size, uint8_t filler) {
  block.end = static_cast<uint32_t>(Block::kFirstRecord + size);
  std::memset(records_of(block).data(), filler, size);
  std::memset(records_of(block).data(), 0, sizeof(Record));
}

// Does random things to a store, and the same to a plain list of blocks.
class Model {
 public:
  Model(Store& store, unsigned seed) : store_(store), random_(seed) {}

  void step() {
    const unsigned choice = random_() % 100;
    if (choice < 45 || held_.empty()) return add();
    Held& held = pick();
    if (choice < 70) return link(held, pick());
    if (choice < 78) return shift(held);
    if (choice < 88) held.pin = held.pin ? Pin{} : Pin{store_, *held.block};
    if (choice >= 88) drop(held);
    held_.remove_if([](const Held& each) { return each.dropped && !each.pin; });
  }

  void check() const {
    size_t bytes = Mapping::kHeaderSize;
    size_t pins = 0;
    bool intact = true;
    for (const Held& held : held_) {
      bytes += held.block->capacity;
      pins += static_cast<bool>(held.pin);
      intact = intact && (held.block->mark == 0) == held.dropped && held.block->digest() == held.digest;
    }
    REQUIRE(intact);
    REQUIRE(store_.used_bytes() == bytes);
    REQUIRE(store_.blocks() == held_.size());
    REQUIRE(store_.pins() == pins);
    for (BitstreamId bitstream = 1; bitstream <= kBitstreams; ++bitstream) check_index(bitstream);
  }

  void drop_all() {
    for (BitstreamId bitstream = 1; bitstream <= kBitstreams; ++bitstream) store_.drop_bitstream(bitstream);
    held_.clear();
  }

  int refusals() const { return refusals_; }

 private:
  static constexpr BitstreamId kBitstreams = 3;
  static constexpr Ticks kBlockTicks = 100;

  struct Held {
    Block* block;
    BitstreamId bitstream;
    Ticks from;
    uint64_t digest;
    Held* next = nullptr;
    bool exact = false;
    bool dropped = false;
    Pin pin;
  };

  Held& pick() { return *std::next(held_.begin(), static_cast<ptrdiff_t>(random_() % held_.size())); }

  const Held* before(const Held& held) const {
    const auto found = std::find_if(held_.begin(), held_.end(), [&](const Held& each) { return each.next == &held; });
    return found == held_.end() ? nullptr : &*found;
  }

  void unlink_before(const Held& held) {
    for (Held& each : held_) {
      if (each.next == &held) each.next = nullptr;
    }
  }

  void add() {
    const auto bitstream = static_cast<BitstreamId>(1 + random_() % kBitstreams);
    const size_t size = sizeof(Record) + random_() % 7000;
    Block* block = store_.open(bitstream, size, random_() % Store::kMaxBlockSize);
    refusals_ += block == nullptr;
    if (block == nullptr) return;
    REQUIRE(block->capacity >= Block::kFirstRecord + size);
    record(*block, size, static_cast<uint8_t>(random_()));
    block->base = static_cast<Ticks>(random_() % 500) * kBlockTicks;
    block->last_send = kBlockTicks;
    store_.publish(*block);
    store_.seal(*block);
    held_.push_back({block, bitstream, block->base, block->checksum});
  }

  // Links lead forward in time, so they make no ring.
  void link(Held& from, Held& to) {
    if (from.bitstream != to.bitstream || from.from >= to.from) return;
    const bool exact = random_() % 4 != 0;
    store_.link(*from.block, *to.block, exact ? Link::exact : Link::lossy);
    if (from.dropped || to.dropped) return;
    unlink_before(to);
    from.next = &to;
    from.exact = exact;
  }

  void shift(Held& member) {
    const Ticks by = static_cast<Ticks>(random_() % 2000) - 1000;
    store_.shift(*member.block, by, true);
    if (member.dropped) return;
    const Held* head = &member;
    while (const Held* earlier = before(*head)) head = earlier;
    for (auto* each = const_cast<Held*>(head); each != nullptr; each = each->next) each->from += by;
  }

  void drop(Held& held) {
    store_.drop(*held.block);
    unlink_before(held);
    held.next = nullptr;
    held.dropped = true;
  }

  void check_index(BitstreamId bitstream) const {
    std::vector<std::pair<Ticks, Ticks>> expected;
    size_t bytes = 0;
    for (const Held& held : held_) {
      if (held.dropped || held.bitstream != bitstream) continue;
      bytes += held.block->capacity;
      if (const Held* earlier = before(held); earlier != nullptr && earlier->exact) continue;
      const Held* tail = &held;
      while (tail->next != nullptr && tail->exact) tail = tail->next;
      expected.emplace_back(held.from, tail->from + kBlockTicks);
    }
    std::vector<std::pair<Ticks, Ticks>> runs;
    for (const Run& run : store_.runs(bitstream)) runs.emplace_back(run.from, run.to);
    REQUIRE(std::is_sorted(runs.begin(), runs.end(), [](auto a, auto b) { return a.first < b.first; }));
    REQUIRE(std::is_permutation(runs.begin(), runs.end(), expected.begin(), expected.end()));
    REQUIRE(store_.bytes(bitstream) == bytes);
  }

  Store& store_;
  std::mt19937 random_;
  std::list<Held> held_;
  int refusals_ = 0;
};

TEST_CASE("store: runs, sizes and pinned blocks follow a plain model, and every byte returns") {
  const Scratch scratch;
  for (unsigned seed = 0; seed < 3; ++seed) {
    CAPTURE(seed);
    Store store(scratch.path(std::to_string(seed).c_str()), kStoreBytes / 4);
    Model model(store, seed);
    for (int step = 0; step < 600; ++step) {
      CAPTURE(step);
      model.step();
      if (step % 5 == 0) model.check();
    }
    CHECK(model.refusals() > 0);
    model.drop_all();
    model.check();
    CHECK(store.usable_bytes() == store.capacity() - Mapping::kHeaderSize);
    CHECK(store.index_bytes() == 0);
  }
}

TEST_CASE("store: a block that is dropped while it is written gives back its room with the last pin") {
  const Scratch scratch;
  Store store(scratch.path(), kStoreBytes);
  Pin writer(store, *store.open(1, 100, kStoreBytes));
  record(*writer, 100, 0xAB);
  store.publish(*writer);
  Pin reader(store, *writer);
  store.drop(*writer);
  store.seal(*writer);
  writer = {};
  CHECK(store.runs(1).empty());
  while (Block* other = store.open(2, 100, kStoreBytes)) record(*other, other->capacity - Block::kFirstRecord, 0xCD);
  CHECK(reader->digest() == reader->checksum);
  reader = {};
  CHECK(store.open(2, 100, kStoreBytes) != nullptr);
}

TEST_CASE("store: the digest sees any changed bit") {
  const Scratch scratch;
  Store store(scratch.path(), kStoreBytes);
  for (const size_t size : {24, 63, 64, 65, 300}) {
    CAPTURE(size);
    Block& block = *store.open(1, size, size);
    record(block, size, 0);
    const uint64_t digest = block.digest();
    int unseen = 0;
    for (size_t bit = 0; bit < 8 * size; ++bit) {
      records_of(block)[bit / 8] ^= 1 << bit % 8;
      unseen += block.digest() == digest;
      records_of(block)[bit / 8] ^= 1 << bit % 8;
    }
    CHECK(unseen == 0);
    --block.end;
    CHECK(block.digest() != digest);
  }
}

TEST_CASE("mapping: a file that is not ours to take is refused and left as it was") {
  const Scratch scratch;
  const auto check_refused = [&](const std::string& path, const char* why) {
    const std::string before = contents_of(path);
    const fs::perms permissions = fs::status(path).permissions();
    CHECK_THROWS_WITH(Mapping(path, kStoreBytes), doctest::Contains(why));
    CHECK((contents_of(path) == before));
    CHECK(fs::status(path).permissions() == permissions);
  };
  const std::string foreign = scratch.path("foreign");
  for (const char* text : {"x", "ramreel", "someone's notes, longer than the header of a store"}) {
    std::ofstream(foreign) << text;
    check_refused(foreign, "not a ramreel store");
  }

  fs::create_symlink(foreign, scratch.path("link"));
  check_refused(scratch.path("link"), "symbolic link");

  const Mapping in_use(scratch.path(), kStoreBytes);
  in_use.data()[Mapping::kHeaderSize] = 0xAB;
  check_refused(scratch.path(), "another ramreel");

  std::string newer = contents_of(scratch.path());
  ++newer.at(8);
  std::ofstream(foreign) << newer;
  check_refused(foreign, "format version");
}

}  // namespace
}  // namespace ramreel
