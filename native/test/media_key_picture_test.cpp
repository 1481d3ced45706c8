#include <algorithm>

#include "media/key_picture.hpp"
#include "test/media_streams.hpp"

namespace ramreel::streams {
namespace {

constexpr size_t kRoomBytes = 65'536;

Stream cut(KeyPictureCutter& cutter, Bytes from, std::optional<uint64_t> time = std::nullopt,
           const Cuts& cuts = every(1316), size_t room = kRoomBytes) {
  Stream out(room);
  cutter.start(out, time);
  while (!from.empty()) {
    const size_t count = std::min(cuts(), from.size());
    if (cutter.feed(from.first(count))) break;
    from = from.subspan(count);
  }
  out.resize(cutter.finish().size());
  return out;
}

// One checksum for each picture, and each line that ffmpeg has to say against the stream.
std::vector<std::string> decode(Bytes stream, const std::string& filter = "null") {
  std::istringstream lines(output_of(
      "ffmpeg -v error -threads 1 -i - -an -vf " + filter + " -fps_mode passthrough -f framecrc - 2>&1", stream));
  std::vector<std::string> pictures;
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with('#')) pictures.push_back(line.starts_with("0,") ? line.substr(line.find("0x"), 10) : line);
  }
  return pictures;
}

TEST_CASE("key pictures decode forwards and backwards to the original's key frames") {
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    const Bytes stream = encode(recipe);
    std::vector<Point> points = survey(stream).points;
    std::vector<std::string> expected = decode(stream, "select=key");
    REQUIRE(expected.size() == points.size());
    points.pop_back();  // Nothing proves that a file's very last picture is whole.
    expected.pop_back();
    points.insert(points.end(), {points[6], points[5], points[5], points[2], points[1], points[0]});
    expected.insert(expected.end(), {expected[6], expected[5], expected[5], expected[2], expected[1], expected[0]});

    KeyPictureCutter cutter;
    Stream series;
    std::vector<uint64_t> stamps;
    for (const Point& point : points) {
      const uint64_t time = 18'000 * stamps.size();
      append(series, cut(cutter, stream.subspan(point.position), time));
      stamps.push_back(time + kKeyPictureDelay);
    }
    CHECK(decode(series) == expected);

    const Survey found = survey(series, every(100));
    CHECK(found.damaged == 0);
    CHECK(found.discontinuities == 0);
    REQUIRE(found.points.size() == stamps.size());
    for (size_t i = 0; i < stamps.size(); ++i) CHECK(found.points[i].stamp == stamps[i]);
  }
}

TEST_CASE("a key picture keeps its PTS, whatever the pieces, and needs no more room than its size") {
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    const Point point = survey(encode(recipe)).points.at(3);
    const Bytes from = Bytes{encode(recipe)}.subspan(point.position);
    const auto alone = [&](const Cuts& cuts, size_t room) {
      KeyPictureCutter cutter;
      return cut(cutter, from, std::nullopt, cuts, room);
    };
    const Stream picture = alone(every(from.size()), kRoomBytes);
    CHECK(survey(picture).points.at(0).stamp == point.stamp);
    CHECK(alone(at_random(5, 30), picture.size()) == picture);
    CHECK(alone(every(1316), picture.size() - 1).empty());
    CHECK(alone(every(1316), 0).empty());
  }
}

TEST_CASE("no key picture comes of audio, or of a picture that is cut short or damaged") {
  KeyPictureCutter cutter;
  CHECK(cut(cutter, encode("-vn -f mpegts")).empty());
  Stream stream = encode(video_recipes()[0]);
  CHECK(!cut(cutter, stream).empty());
  CHECK(cut(cutter, Bytes{stream}.first(10 * 188)).empty());
  stream.erase(stream.begin() + 8 * 188, stream.begin() + 9 * 188);
  CHECK(cut(cutter, stream).empty());
}

// ffmpeg's encoders make no field pictures. Each 0xAA marks a slice that belongs in the result.
TEST_CASE("a key picture coded as two fields keeps both") {
  const std::vector<std::vector<Stream>> videos{
      {{0xB3, 1, 0, 0x20, 0x13, 0xFF, 0xFF, 0xE0, 0x18},
       {0, 0, 0x0F, 0xFF},
       {0xB5, 0x8F, 0xFF, 0xF1, 0x80},
       {1, 0xAA},
       {0, 0, 0x17, 0xFF},
       {0xB5, 0x8F, 0xFF, 0xF2, 0x80},
       {1, 0xAA},
       {0, 0, 0x57, 0xFF},
       {1, 0xAA}},
      {{0x67, 77, 0, 30, 0xF4, 0xC8, 0x80},
       {0x65, 0x88, 0x84, 0xAA},
       {0x09, 0x30},
       {0x41, 0x9A, 0x18, 0xAA},
       {0x41, 0x9A, 0x30, 0xAA},
       {0x09, 0x30}},
  };
  for (const auto& units : videos) {
    Stream stream{0, 0, 1, 0xBA, 0x21, 0, 1, 0, 1, 0x80, 0, 3, 0, 0, 1, 0xE0, 0, 0, 0x0F};
    for (const Stream& unit : units) {
      append(stream, Stream{0, 0, 1});
      append(stream, unit);
    }
    store16(&stream[16], static_cast<uint16_t>(stream.size() - 18));
    KeyPictureCutter cutter;
    const Stream picture = cut(cutter, stream);
    CHECK(std::count(picture.begin(), picture.end(), 0xAA) == 2);
  }
}

TEST_CASE("corrupt input gives a well-formed key picture or none") {
  std::mt19937 random(6);
  KeyPictureCutter cutter;
  int pictures = 0;
  for (const std::string& recipe : video_recipes()) {
    for (unsigned i = 0; i < 50; ++i) {
      const Stream picture = cut(cutter, corrupt(encode(recipe), random), i, at_random(i, 2000), random() % 16'000);
      if (picture.empty()) continue;
      ++pictures;
      CHECK((picture[0] == 0x47 ? picture.size() % 188 == 0 : load32(picture.data()) == 0x1BA));
    }
  }
  CHECK(pictures > 0);
}

}  // namespace
}  // namespace ramreel::streams
