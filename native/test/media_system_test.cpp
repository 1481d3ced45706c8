#include <algorithm>

#include "test/media_streams.hpp"

namespace ramreel::streams {
namespace {

constexpr Ticks kFrameTicks = 3600;

// ffprobe has no PTS for a picture that its PES packet did not stamp, so those are counted from the first.
std::vector<uint64_t> key_stamps_by_ffprobe(Bytes stream) {
  std::istringstream lines(output_of(
      "ffprobe -v error -select_streams v -show_entries frame=key_frame,pts -of default=nw=1:nk=1 -", stream));
  std::vector<uint64_t> stamps;
  std::optional<Ticks> expected;
  for (std::string key, pts; lines >> key >> pts;) {
    const Ticks time = expected ? *expected : std::stoll(pts);
    if (key == "1") stamps.push_back(advance_clock(0, time));
    expected = time + kFrameTicks;
  }
  return stamps;
}

std::vector<uint64_t> stamps_of(const Survey& found) {
  std::vector<uint64_t> stamps;
  stamps.reserve(found.points.size());
  for (const Point& point : found.points) stamps.push_back(point.stamp);
  return stamps;
}

void check_joins(Bytes stream, const std::vector<Point>& points) {
  for (size_t i = 0; i < points.size(); ++i) {
    CAPTURE(i);
    const Survey joined = survey(stream.subspan(points[i].position));
    CHECK(joined.damaged == 0);
    REQUIRE(joined.points.size() == points.size() - i);
    for (size_t j = 0; j < joined.points.size(); ++j) {
      CHECK(joined.points[j].position + points[i].position == points[i + j].position);
      CHECK(joined.points[j].stamp == points[i + j].stamp);
    }
  }
}

// The share of single lost datagrams that are noticed within the next 64 KB.
double share_noticed(Bytes stream, size_t datagram_bytes) {
  constexpr size_t kReach = 65'536;
  int noticed = 0;
  int losses = 0;
  for (size_t at = 20 * datagram_bytes; at + kReach < stream.size(); at += 3 * datagram_bytes, ++losses) {
    Stream lossy(stream.begin(), stream.begin() + static_cast<ptrdiff_t>(at));
    append(lossy, stream.subspan(at + datagram_bytes, kReach - datagram_bytes));
    noticed += survey(lossy, every(datagram_bytes)).damaged > 0;
  }
  REQUIRE(losses > 20);
  return static_cast<double>(noticed) / losses;
}

Stream ts_packet(uint8_t counter, std::optional<uint64_t> pcr = std::nullopt, bool flagged = false) {
  Stream packet(188, 0xFF);
  store32(packet.data(), 0x4701'0010 | (pcr ? 0x20 : 0) | (counter & 0x0F));
  if (pcr) {
    store16(&packet[4], flagged ? 0x0790 : 0x0710);
    store32(&packet[6], static_cast<uint32_t>(*pcr >> 1));
    store16(&packet[10], *pcr & 1 ? 0xFE00 : 0x7E00);
  }
  return packet;
}

TEST_CASE("system streams: access points are ffprobe's key frames, however the stream is cut or joined") {
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    const Stream& stream = encode(recipe);
    const Survey found = survey(stream);
    CHECK(stamps_of(found) == key_stamps_by_ffprobe(stream));
    CHECK(found.damaged == 0);
    CHECK(found.discontinuities == 0);
    CHECK(found.last_send > 3 * 90'000);
    CHECK(found.last_send < 5 * 90'000);
    for (const size_t longest : {40, 400, 3000}) {
      const Survey recut = survey(stream, at_random(longest, longest));
      CHECK(recut.points == found.points);
      CHECK(recut.damaged == 0);
    }
    check_joins(stream, found.points);
  }
}

TEST_CASE("system streams: joined at any byte, the later access points are the same") {
  std::mt19937 random(2);
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    const Bytes stream = encode(recipe);
    for (int i = 0; i < 4; ++i) {
      const size_t skipped = random() % (stream.size() / 2);
      Survey expected = survey(stream);
      Survey joined = survey(stream.subspan(skipped));
      // A point at the join may have lost the tables in front of it, and is then found a little later.
      constexpr int64_t kTablesBytes = 3 * 188;
      const int64_t settled = static_cast<int64_t>(skipped) + kTablesBytes;
      std::erase_if(expected.points, [&](const Point& point) { return point.position < settled; });
      std::erase_if(joined.points, [&](const Point& point) { return point.position < kTablesBytes; });
      CHECK(stamps_of(joined) == stamps_of(expected));
      CHECK(joined.damaged == 0);
    }
  }
}

TEST_CASE("system streams: access points are found before any PAT or PMT") {
  for (const std::string& recipe : video_recipes()) {
    if (!recipe.ends_with("mpegts")) continue;
    CAPTURE(recipe);
    const Bytes stream = encode(recipe);
    Stream late;
    for (size_t at = 0; at < stream.size(); at += 188) {
      const int pid = load16(&stream[at + 1]) & 0x1FFF;
      if ((pid != 0 && pid != 0x1000) || at > stream.size() / 2) append(late, stream.subspan(at, 188));
    }
    const Survey found = survey(late);
    CHECK(stamps_of(found) == stamps_of(survey(stream)));
    CHECK(found.damaged == 0);
  }
}

TEST_CASE("system streams: a pack with several key pictures is one access point") {
  const Bytes stream = encode("-c:v mpeg2video -bf 2 -q:v 31 -s 64x48 -f vob");
  const Survey found = survey(stream);
  const std::vector<uint64_t> keys = key_stamps_by_ffprobe(stream);
  CHECK(found.points.size() > 2);
  CHECK(found.points.size() < keys.size());
  CHECK(std::ranges::includes(keys, stamps_of(found)));
  check_joins(stream, found.points);
}

// ffmpeg fills each pack before it sends it, however long that takes.
TEST_CASE("system streams: packs that are seconds apart keep their pace") {
  const Survey found = survey(encode("-an -vf drawbox=t=fill,loop=4:100 -c:v libx264 -g 100 -f vob"), every(2048));
  CHECK(found.discontinuities == 0);
  CHECK(found.longest_step > 2 * 90'000);
  CHECK(found.last_send > 12 * 90'000);
}

TEST_CASE("system streams: one file after another is a discontinuity, and no damage") {
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    Stream twice = encode(recipe);
    append(twice, encode(recipe));
    const Survey once = survey(encode(recipe));
    const Survey found = survey(twice);
    CHECK(found.discontinuities == 1);
    CHECK(found.damaged == 0);
    CHECK(found.longest_step < 90'000);
    REQUIRE(found.points.size() == 2 * once.points.size());
    CHECK(found.points.back().stamp == once.points.back().stamp);
    CHECK(found.points.back().pts > once.points.back().pts + 3 * 90'000);
  }
}

TEST_CASE("system streams: audio alone has an access point about every half second") {
  for (const std::string recipe : {"-vn -f mpegts", "-vn -f vob"}) {
    CAPTURE(recipe);
    const Bytes stream = encode(recipe);
    const Survey found = survey(stream);
    CHECK(found.damaged == 0);
    REQUIRE(found.points.size() >= 8);
    CHECK(found.points.size() <= 9);
    CHECK(survey(stream, at_random(3, 300)).points == found.points);
    const std::vector<uint64_t> stamps = stamps_of(found);
    CHECK(stamps_of(survey(stream.subspan(found.points[2].position))) == std::vector(stamps.begin() + 2, stamps.end()));
  }
}

TEST_CASE("system streams: lost datagrams are noticed") {
  const Stream& transport = encode("-c:v mpeg2video -bf 2 -q:v 2 -f mpegts");
  const Stream& program = encode("-c:v mpeg2video -bf 2 -q:v 2 -f vob");
  CHECK(share_noticed(transport, 1316) == 1);
  CHECK(share_noticed(transport, 1472) == 1);
  CHECK(share_noticed(program, 1400) == 1);
  CHECK(share_noticed(program, 2048) > 0.9);
}

TEST_CASE("system streams: send follows the PCR, and carries on over jumps") {
  constexpr uint64_t kWrap = uint64_t{1} << 33;
  struct Row {
    std::optional<uint64_t> pcr;
    Ticks send;
    uint64_t clock;
    bool discontinuity = false;
    bool flagged = false;
  };
  const std::vector<Row> rows{
      {kWrap - 100, 0, kWrap - 100},
      {std::nullopt, 0, kWrap - 100},
      {88, 188, 88},
      {std::nullopt, 279, 179},  // 182 bytes on, at half a tick each.
      {std::nullopt, 373, 273},
      {std::nullopt, 376, 276},  // No further than the last interval.
      {464, 564, 464},
      {7, 658, 7, true},
      {900'000, 752, 900'000, true},
      {900'050, 846, 900'050, true, true},
      {900'150, 946, 900'150},
  };
  const auto reader = make_reader({Codec::system});
  uint8_t counter = 0;
  while (counter < 3) CHECK(!reader->read(ts_packet(counter++), 0).clock);
  for (const Row& row : rows) {
    CAPTURE(row.send);
    const Stream packet = ts_packet(counter++, row.pcr, row.flagged);
    const Reading reading = reader->read(packet, 0);
    CHECK(reading.send == row.send);
    CHECK(reading.clock == row.clock);
    CHECK(reading.discontinuity == row.discontinuity);
    CHECK(reading.landmark.data() == (row.pcr ? &packet[6] : nullptr));
    CHECK(!reading.damaged);
  }
  CHECK(!reader->read(ts_packet(counter), 0).damaged);
  CHECK(!reader->read(ts_packet(counter), 0).damaged);  // A packet may be sent twice.
  CHECK(reader->read(ts_packet(counter + 2), 0).damaged);
}

TEST_CASE("system streams: an end code counts only at the end of a payload") {
  Stream stream = encode("-c:v mpeg1video -f mpeg");
  CHECK(!make_reader({Codec::system})->read(stream, 0).end);
  append(stream, Stream{0, 0, 1, 0xB9});
  CHECK(make_reader({Codec::system})->read(stream, 0).end);
  stream.push_back(0);
  CHECK(!make_reader({Codec::system})->read(stream, 0).end);
}

TEST_CASE("system streams: corrupt input is safe") {
  std::mt19937 random(4);
  int damaged = 0;
  for (const std::string& recipe : video_recipes()) {
    for (unsigned i = 0; i < 50; ++i) damaged += survey(corrupt(encode(recipe), random), at_random(i, 2000)).damaged;
  }
  CHECK(damaged > 0);
}

}  // namespace
}  // namespace ramreel::streams
