// Titles, unruly plays of them into a store, and a check that what it holds is true.
#pragma once

#include <algorithm>
#include <cstring>
#include <list>

#include "engine/evict.hpp"
#include "engine/fill.hpp"
#include "engine/seek.hpp"
#include "test/media_streams.hpp"
#include "test/scratch.hpp"

namespace ramreel::plays {

using namespace std::chrono_literals;
using streams::Stream;
using Random = std::mt19937;

struct Packet {
  Stream media;
  Ticks pts = 0;
};

struct Title {
  MediaFormat format;
  std::vector<Packet> packets;  // Elementary streams only.
  Stream bytes;
  std::vector<streams::Point> points;  // `position` counts packets in an elementary stream.

  bool system() const { return format.codec == Codec::system; }
};

// What an origin inserts in front of a key frame after a seek.
inline const Stream& parameter_set() {
  static const Stream bytes{0x67, 0x42, 0x00, 0x1E, 0x80};
  return bytes;
}

// Bytes with no start code in them. Unoptimised, a draw from Random for each would be most of a test's time.
inline Stream noise(size_t size, uint64_t state) {
  Stream bytes(size);
  for (uint8_t *at = bytes.data(), *end = at + size; at != end; ++at) {
    state = state * 6'364'136'223'846'793'005 + 1;
    *at = 4 + (state >> 33) % 250;
  }
  return bytes;
}

// Ten seconds of H.264 in name only: B-frames, several slices to a frame, and a key frame every half second.
inline Title elementary_title(Random& random) {
  Title title{.format = {Codec::h264}};
  for (Ticks frame = 0; frame < 250; ++frame) {
    const Ticks in_group = frame % 13;
    const Ticks pts = 3600 * (in_group == 0 ? frame : frame + (in_group % 3 == 1 ? 2 : -1));
    if (in_group == 0) title.points.push_back({std::ssize(title.packets), 0, pts});
    for (size_t slice = 0, slices = 1 + random() % 4; slice < slices; ++slice) {
      Stream media = noise(20 + random() % 1200, random());
      media[0] = in_group == 0 ? 0x65 : 0x41;
      media[1] = slice == 0 ? (in_group == 0 ? 0x88 : 0x9A) : 0x40;
      streams::append(title.bytes, media);
      title.packets.push_back({media, pts});
    }
  }
  return title;
}

inline Title system_title(const std::string& recipe) {
  const Stream& bytes = streams::encode(recipe);
  return {.format = {Codec::system}, .bytes = bytes, .points = streams::survey(bytes).points};
}

// One play from an origin that re-cuts system streams, adds packets, and is vague about where it starts.
class Play final : private Fill::Listener {
 public:
  Play(Store& store, const Title& title, FillId id, size_t point, Random& random, uint8_t layers = kAllLayers)
      : store_(store) {
    const auto from = static_cast<size_t>(point == 0 ? 0 : title.points[point].position);
    const Ticks start =
        point == 0 ? 0 : title.points[point].pts + (layers == kAllLayers ? static_cast<Ticks>(random() % 18'000) : 0);
    if (title.system()) {
      for (size_t at = from; at < title.bytes.size(); at += packets_.back().media.size()) {
        const Bytes piece = Bytes(title.bytes).subspan(at, std::min(188 * (1 + random() % 7), title.bytes.size() - at));
        packets_.push_back({{piece.begin(), piece.end()}});
      }
    } else {
      if (point > 0) packets_.push_back({parameter_set(), title.packets[from].pts});
      packets_.insert(packets_.end(), title.packets.begin() + static_cast<ptrdiff_t>(from), title.packets.end());
    }
    const Endpoint somewhere{Address::parse("192.0.2.1"), 5000};
    const Anchor anchor{.start = to_nanos(start, 90'000), .first = point == 0, .layers = layers};
    fill_.emplace(store, Fill::Source{id, {1, title.format}, true, Mould(somewhere, somewhere), anchor},
                  static_cast<Fill::Listener&>(*this));
    timestamp_ = random();
  }

  void send(size_t count) {
    for (; count > 0 && !packets_.empty(); --count, packets_.pop_front()) {
      Stream packet(kRtpHeaderSize, 0);
      packet[0] = 0x80;
      store32(&packet[4], timestamp_ + static_cast<uint32_t>(packets_.front().pts));
      streams::append(packet, packets_.front().media);
      fill_->take(packet, 0, {});
    }
    if (packets_.empty()) fill_->end();
  }

  void lose() {
    if (packets_.size() < 2) return;
    packets_.pop_front();
    fill_->lose(1);
  }

  Fill& fill() { return *fill_; }

  std::optional<Walker> follower;  // A viewer who began with this play.
  int mismatches = 0;

 private:
  void on_entry(Block& block) override { follower.emplace(store_, Place{&block, block.entry}, 0); }
  void on_event(EventKind kind) override { mismatches += kind == EventKind::mismatch; }

  Store& store_;
  std::list<Packet> packets_;
  std::optional<Fill> fill_;
  uint32_t timestamp_;
};

struct Read {
  size_t from = 0;
  size_t to = 0;
};

// Reads on to a dead end. What is read must be one stretch of the title, with true times.
inline Read read_on(Walker walker, const Title& title) {
  Stream bytes;
  std::vector<Ticks> times;
  for (; const Record* record = walker.peek(); walker.pass_record()) {
    if (bytes.empty() && std::ranges::equal(record->media(), parameter_set())) continue;
    streams::append(bytes, record->media().subspan(walker.skip()));
    times.push_back(walker.base() + record->pts);
  }
  if (bytes.empty()) return {};
  const auto* found =
      static_cast<const uint8_t*>(memmem(title.bytes.data(), title.bytes.size(), bytes.data(), bytes.size()));
  REQUIRE(found != nullptr);
  const auto from = static_cast<size_t>(found - title.bytes.data());
  if (!title.system()) {
    auto packet = title.packets.begin();
    for (size_t at = 0; at < from; ++packet) at += packet->media.size();
    const Ticks offset = times.front() - packet->pts;
    REQUIRE(std::ranges::all_of(times, [&](Ticks time) { return time - (packet++)->pts == offset; }));
  }
  return {from, from + bytes.size()};
}

// Returns whether some run is the whole title.
inline bool check_runs(Store& store, const Title& title) {
  bool whole = false;
  for (const auto& row : store.table(1).rows()) {
    Block& head = *row.block;
    if (store.previous_in_run(head) != nullptr) continue;
    const Read read = read_on({store, {&head, head.entry}, 0}, title);
    const bool last = store.tail_of_run(head).last;
    if (head.first) REQUIRE(read.from == 0);
    if (last && read.to - read.from > 4096) REQUIRE(read.to == title.bytes.size());
    whole |= head.first && last;
  }
  return whole;
}

inline void do_something(Store& store, const Title& title, std::list<Play>& plays, FillId& last_id, Random& random) {
  const auto play = std::next(plays.begin(), static_cast<ptrdiff_t>(random() % std::max<size_t>(plays.size(), 1)));
  const unsigned dice = plays.empty() ? 0 : random() % 20;
  if (dice < 3) {
    if (plays.size() < 3) plays.emplace_back(store, title, ++last_id, random() % title.points.size(), random);
  } else if (dice < 5) {
    if (play->follower) read_on(std::move(*play->follower), title);
    plays.erase(play);
  } else if (dice == 5) {
    play->lose();
  } else if (dice == 6) {
    play->fill().rest();
  } else if (dice == 7) {
    const Track track{1, title.format};
    evict(store, {{&track, 1}, 100ms * (random() % 100), 100s, false, 1 + random() % 50'000, false});
  } else {
    play->send(1 + random() % 40);
  }
}

}  // namespace ramreel::plays
