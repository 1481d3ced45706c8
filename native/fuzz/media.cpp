#include <utility>

#include "engine/cut.hpp"
#include "engine/evict.hpp"
#include "engine/group_monitor.hpp"
#include "engine/seek.hpp"
#include "engine/thinner.hpp"
#include "fuzz/targets.hpp"
#include "media/key_picture.hpp"
#include "test/scratch.hpp"

namespace ramreel::fuzz {
namespace {

void cut_picture(Bytes stream) {
  static Piece out(1 << 16);
  KeyPictureCutter cutter;
  cutter.start(out, stream.size() % 2 == 0 ? std::nullopt : std::optional<uint64_t>(1));
  cutter.feed(stream);
  require(cutter.finish().size() <= out.size());
}

// A system stream is cut evenly. In any other, each payload comes after its length and the step of its timestamp.
void record(Store& store, const Track& track, FillId id, Bytes input, size_t cut) {
  Deaf deaf;
  Fill fill(store, {id, track, true, Mould({}, {}), {.first = id == 1}}, deaf);
  for (uint32_t timestamp = 0; !input.empty();) {
    const size_t size = track.system() ? cut : take_byte(input);
    if (!track.system()) timestamp += 1800 * static_cast<int8_t>(take_byte(input));
    if (size == 0) fill.lose(1);
    send(fill, take(input, size), timestamp);
  }
  fill.end();
}

// Each payload comes after its length, the step of its timestamp and the time since the one before.
void read_paced(MediaFormat format, uint8_t manner, Bytes input) {
  format.clock_rate = manner & 1 ? 90'000 : 1'000'000'000 >> manner % 30;
  format.decoding_order_numbers = manner & 2;
  format.parameter_sets[0] = manner & 4;
  const auto reader = make_reader(format, manner & 8 ? Delivery::datagrams : Delivery::stream);
  Nanos arrival{};
  Ticks send = 0;
  for (uint32_t timestamp = 0; !input.empty();) {
    const size_t size = take_byte(input);
    timestamp += static_cast<uint32_t>(static_cast<int8_t>(take_byte(input))) << manner / 10;
    arrival += Nanos{int64_t{1} << take_byte(input) % 46};
    if (size == 0) reader->resume();
    const Reading reading = reader->read(take(input, size), timestamp, arrival);
    require(reading.send >= std::exchange(send, reading.send));
  }
}

void thin(Store& store, const Track& track, double rate) {
  const auto start = Seeker(store, track, Seeker::By::presentation, false, 1).locate(track.format.clock_rate / 4);
  const auto thinner = Thinner::make(store, track);
  if (!start || !thinner) return;
  thinner->set_rate(rate);
  for (Walker walker(store, start->entry, 0, 0, 1); const Record* record = thinner->next(walker);
       walker.pass_record()) {
    require(thinner->take().payload.size() <= record->payload_size);
  }
}

void cut_out(Store& store, const Track& track, uint8_t manner) {
  const bool video = track.format.codec == Codec::h264 || track.format.codec == Codec::h265;
  const auto sound = static_cast<CarriageKind>(static_cast<int>(CarriageKind::aac) + manner % 3);
  const CarriageKind kind = track.system() ? CarriageKind::system : video ? CarriageKind::video : sound;
  const auto bits = static_cast<uint8_t>(1 + manner % 32);
  const Carriage carriage{kind, Piece(Carriage::kAdtsHeaderBytes), bits, static_cast<uint8_t>(bits + 3), bits};
  const Nanos from = std::chrono::milliseconds(manner % 4 * 100);
  const auto cutting = cut(store, {{{track, carriage}}, from, from, std::chrono::hours(1), {}, manner % 7 == 0});
  require(!cutting || track.system() || cutting->packets.size() % kTsPacketBytes == 0);
}

void monitor(Bytes input, size_t cut) {
  GroupMonitor monitor;
  const Bytes whole = input;
  size_t passed = 0;
  while (!input.empty()) {
    const Piece datagram = take(input, cut);
    monitor.check(monitor.is_rtp(datagram) ? rtp_media(datagram).value_or(Bytes{}) : datagram);
    monitor.recutter().take(datagram, [&](Bytes part) {
      require(std::ranges::equal(part, whole.subspan(passed, part.size())));
      passed += part.size();
    });
  }
  require(whole.size() - passed < kTsPacketBytes);
}

}  // namespace

void media(Bytes input) {
  static const Scratch scratch;
  static Store store(scratch.path(), 1 << 20);
  const Track track{1, {static_cast<Codec>(take_byte(input) % 8)}};
  const uint8_t manner = take_byte(input);
  if (track.system()) cut_picture(input);
  if (track.system()) monitor(input, 1 + 3 * manner);
  read_paced(track.format, manner, input);
  record(store, track, 1, input, manner % 2 == 0 ? 376 : manner);
  if (manner % 3 == 0) record(store, track, 2, input, 188);
  if (manner % 5 == 0 && !track.system())
    evict(store, {{&track, 1}, {}, std::chrono::hours(1), false, SIZE_MAX, false, true, {}, 2});
  thin(store, track, 50.0 * manner);
  cut_out(store, track, manner);
  store.drop_bitstream(1);
  require(store.blocks() == 0 && store.pins() == 0);
}

}  // namespace ramreel::fuzz
