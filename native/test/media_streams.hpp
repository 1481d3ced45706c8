#pragma once

#include <doctest/doctest.h>

#include <array>
#include <cstdio>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <sstream>
#include <string>
#include <vector>

#include "media/reading.hpp"

template <typename Item>
struct doctest::StringMaker<std::vector<Item>> {
  static String convert(const std::vector<Item>& items) {
    String text;
    for (const Item& item : items) text += toString(item) + " ";
    return text;
  }
};

// System streams made by ffmpeg, and what a reader makes of them.
namespace ramreel::streams {

using Stream = std::vector<uint8_t>;

inline std::string output_of(const std::string& command) {
  FILE* pipe = popen(command.c_str(), "r");
  REQUIRE(pipe != nullptr);
  std::string output;
  std::array<char, 65'536> buffer{};
  while (const size_t count = fread(buffer.data(), 1, buffer.size(), pipe)) output.append(buffer.data(), count);
  REQUIRE_MESSAGE(pclose(pipe) == 0, command);
  return output;
}

// Runs a command with the stream as its standard input.
inline std::string output_of(const std::string& command, Bytes input) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::tmpfile(), std::fclose);
  REQUIRE(file != nullptr);
  REQUIRE(std::fwrite(input.data(), 1, input.size(), file.get()) == input.size());
  REQUIRE(std::fflush(file.get()) == 0);
  return output_of(command + " </dev/fd/" + std::to_string(fileno(file.get())));
}

// Four seconds at 25 frames a second, encoded once per run.
inline const Stream& encode(const std::string& options) {
  static std::map<std::string, Stream> made;
  if (!made.contains(options)) {
    const std::string bytes = output_of(
        "ffmpeg -nostdin -v error -f lavfi -i testsrc2=s=176x144:r=25:d=4 -f lavfi -i sine=d=4:r=44100:b=3 "
        "-threads 1 -g 12 " +
        options + " -");
    made[options].assign(bytes.begin(), bytes.end());
  }
  return made[options];
}

inline std::vector<std::string> video_recipes() {
  const std::string mpeg2 = "-c:v mpeg2video -bf 2 ";
  const std::string h264 = "-c:v libx264 -preset veryfast -sc_threshold 0 ";
  return {
      mpeg2 + "-q:v 2 -f mpegts",
      mpeg2 + "-muxrate 2M -omit_video_pes_length 0 -output_ts_offset 95440 -f mpegts",  // The clock wraps.
      h264 + "-c:a aac -f mpegts",
      h264 + "-x264-params open-gop=1:slices=3:b-adapt=0 -f mpegts",
      h264 + "-x264-params open-gop=1:interlaced=1:b-adapt=0:no-deblock=1 -f mpegts",
      "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none -f mpegts",
      "-c:v mpeg4 -bf 2 -f mpegts",
      mpeg2 + "-q:v 2 -f vob",
      mpeg2 + "-q:v 31 -s 112x80 -f vob",  // Many pictures to a pack, so most have no PTS.
      mpeg2 + "-flags +ilme+ildct -c:a ac3 -f dvd",
      "-c:v mpeg1video -f mpeg",
      "-c:v mpeg1video -bf 2 -b:v 1150k -maxrate 1150k -minrate 1150k -bufsize 327680 -b:a 224k -ac 2 -f vcd",
      h264 + "-f vob",
  };
}

struct Point {
  int64_t position;
  uint64_t stamp;  // The raw PTS.
  Ticks pts;

  bool operator==(const Point&) const = default;
};

struct Survey {
  std::vector<Point> points;
  int damaged = 0;
  int discontinuities = 0;
  Ticks last_send = 0;
  Ticks longest_step = 0;
};

using Cuts = std::function<size_t()>;

inline Cuts every(size_t size) {
  return [size] { return size; };
}

inline Cuts at_random(unsigned seed, size_t longest) {
  return [random = std::mt19937(seed), longest]() mutable { return 1 + random() % longest; };
}

// Reads a whole stream, and checks what must hold for any input.
inline Survey survey(Bytes stream, const Cuts& cuts = every(1316)) {
  const auto reader = make_reader({Codec::system});
  Survey result;
  bool sound = true;
  for (size_t at = 0; at < stream.size();) {
    const Bytes piece = stream.subspan(at, std::min(cuts(), stream.size() - at));
    const Stream payload(piece.begin(), piece.end());  // On its own, so that the sanitizer sees an overrun.
    const Reading reading = reader->read(payload, 0);
    sound = sound && reading.send >= result.last_send &&
            (reading.access ? reading.clock.has_value() : reading.pts == reading.send);
    if (reading.access) {
      const int64_t position = static_cast<int64_t>(at) + *reading.access;
      sound = sound && position >= 0 && *reading.access < std::ssize(payload);
      result.points.push_back(
          {position, advance_clock(reading.clock.value_or(0), reading.pts - reading.send), reading.pts});
    }
    result.damaged += reading.damaged;
    result.discontinuities += reading.discontinuity;
    result.longest_step = std::max(result.longest_step, reading.send - result.last_send);
    result.last_send = reading.send;
    at += payload.size();
  }
  CHECK(sound);
  return result;
}

inline void append(Stream& stream, Bytes more) { stream.insert(stream.end(), more.begin(), more.end()); }

// The start of the stream with some bytes changed, mostly to ones that mean something.
inline Stream corrupt(const Stream& stream, std::mt19937& random) {
  constexpr std::array<uint8_t, 12> kTelling{0, 1, 0x47, 0x67, 0x65, 0xB3, 0xB8, 0xB9, 0xBA, 0xBD, 0xE0, 0xFF};
  Stream result(stream.begin(), stream.begin() + std::min<ptrdiff_t>(std::ssize(stream), 16'000));
  for (size_t edits = random() % 60; edits > 0; --edits) {
    const size_t at = random() % (random() % 2 ? 800 : result.size() - 4);
    result[at + 3] = random() % 2 ? kTelling[random() % kTelling.size()] : random() & 0xFF;
    if (random() % 4 == 0) store32(&result[at], 0x100 | result[at + 3]);
  }
  return result;
}

}  // namespace ramreel::streams
