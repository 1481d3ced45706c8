// Records two titles with the engine's own recorder, and times look-ups in their index. Prints one line of JSON.
#include <algorithm>
#include <ctime>
#include <iostream>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "engine/recorder.hpp"
#include "engine/seek.hpp"

namespace ramreel {
namespace {

constexpr size_t kPayloadBytes = 1316;
constexpr size_t kStoreBytes = 2'400'000'000;
constexpr Ticks kSecond = 90'000;
constexpr size_t kLookUps = 1 << 20;
constexpr size_t kSeeks = 1 << 11;
constexpr size_t kHoles = 20;

struct Title {
  Track track;
  Ticks length;
  int64_t bits_per_second;
};

constexpr Title kPaper{{1, {Codec::h264}}, 4096 * kSecond, 4'000'000};
// A block spans at most 2 s, so a thin title ten times as long has ten times the blocks without taking 20 GB.
constexpr Title kTenfold{{2, {Codec::h264}}, 10 * kPaper.length, kPaper.bits_per_second / 100};

// One key picture a second.
void record(Store& store, const Title& title) {
  const std::vector<uint8_t> payload(kPayloadBytes);
  Recorder recorder(store, title.track, title.track.bitstream, Mould({}, {}), kAllLayers);
  recorder.begin_run(0, true, true);
  Piece piece{.rtp = RtpHeader{0x80}, .payload = payload, .media = payload};
  Ticks next_key = 0;
  for (int64_t bits = 0; piece.reading.send < title.length; bits += kPayloadBytes * 8) {
    const Ticks time = bits * kSecond / title.bits_per_second;
    piece.reading = {.send = time, .pts = time};
    if (time >= next_key) {
      piece.reading.access = 0;
      next_key += kSecond;
    }
    if (!recorder.append(piece)) throw std::runtime_error("the store is full");
  }
}

// Drops stretches of uneven length at uneven places, in the same pattern for any title.
void punch_holes(Store& store, const Title& title) {
  std::mt19937_64 random(1);
  for (size_t hole = 0; hole < kHoles; ++hole) {
    const auto thousandths = [&](uint64_t most) { return title.length * static_cast<Ticks>(random() % most) / 1000; };
    const Ticks from = thousandths(1000);
    const Ticks to = from + thousandths(50);
    const auto doomed = [&] { return store.table(title.track.bitstream).starting(from, to); };
    while (!doomed().empty()) store.drop(*doomed().back().block);
  }
}

// Times `find` at random moments of a title. It must return true each time.
template <typename Find>
double nanos_each(const Title& title, size_t count, Find find) {
  std::mt19937_64 random(std::random_device{}());
  std::vector<Ticks> moments(count);
  std::generate(moments.begin(), moments.end(), [&] { return static_cast<Ticks>(random() % title.length); });
  const std::clock_t start = std::clock();
  if (!std::all_of(moments.begin(), moments.end(), find)) throw std::runtime_error("a look-up went wrong");
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC * 1e9 / static_cast<double>(count);
}

// From a bitstream's id and a time to a block, through both levels.
double look_up_nanos(const Store& store, const Title& title) {
  return nanos_each(title, kLookUps, [&](Ticks time) {
    const Table& table = store.table(title.track.bitstream);
    const size_t rank = table.rank(time);
    return rank == 0 || table.rows()[rank - 1].from <= time;
  });
}

// The same, and on to the key picture's packet inside the block.
double seek_nanos(Store& store, const Title& title) {
  const Seeker seeker(store, title.track, Seeker::By::presentation, false);
  return nanos_each(title, kSeeks, [&](Ticks time) {
    const auto access = seeker.locate(time);
    return access && access->pts <= time && access->pts > time - 2 * kSecond;
  });
}

// The two titles take turns, so that each pair is measured under the same noise.
void print_look_ups(const Store& store, const char* name, size_t repeats) {
  std::cout << ",\"" << name << "\":[";
  for (size_t at = 0; at < repeats; ++at) {
    std::cout << (at == 0 ? "[" : ",[") << look_up_nanos(store, kPaper) << ',' << look_up_nanos(store, kTenfold) << ']';
  }
  std::cout << ']';
}

void probe(std::span<char*> words) {
  if (words.size() != 3) throw std::invalid_argument("usage: index_probe STORE_FILE REPEATS");
  const size_t repeats = std::stoul(words[2]);
  Store store(words[1], kStoreBytes);
  record(store, kPaper);
  const size_t blocks = store.blocks();
  std::cout << "{\"indexBytes\":" << store.index_bytes() << ",\"blocks\":" << blocks;
  record(store, kTenfold);
  std::cout << ",\"tenfoldBlocks\":" << store.blocks() - blocks << ",\"seekNanos\":[";
  for (size_t at = 0; at < repeats; ++at) std::cout << (at == 0 ? "" : ",") << seek_nanos(store, kPaper);
  std::cout << ']';

  print_look_ups(store, "whole", repeats);
  punch_holes(store, kPaper);
  punch_holes(store, kTenfold);
  print_look_ups(store, "holed", repeats);
  std::cout << "}\n";
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) {
  try {
    ramreel::probe({words, static_cast<size_t>(count)});
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
