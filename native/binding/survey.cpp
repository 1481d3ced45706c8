// What `ramreel dsmcc serve` needs to know about a file, from the same readers as the gateway's.
#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "binding/exports.hpp"
#include "media/key_picture.hpp"
#include "os/descriptor.hpp"

namespace ramreel {
namespace {

constexpr size_t kChunkBytes = 64 << 10;
constexpr size_t kMaxBytesBeforeStream = 1 << 20;
constexpr size_t kMaxKeyPictureBytes = 8 << 20;

// Short only at the end of the file.
Bytes read_at(int fd, int64_t byte, std::span<uint8_t> buffer) {
  size_t size = 0;
  while (size < buffer.size()) {
    const ssize_t count = pread(fd, &buffer[size], buffer.size() - size, byte + static_cast<int64_t>(size));
    if (checked(count, "read") == 0) break;
    size += count;
  }
  return buffer.first(size);
}

int64_t integer(Napi::Value value) { return value.As<Napi::Number>().Int64Value(); }
int descriptor(Napi::Value value) { return value.As<Napi::Number>().Int32Value(); }

struct Deaf final : DemuxListener {
  bool on_clock(const ClockReference& /*reference*/) override { return false; }
  void on_video_start(const PesStart& /*pes*/) override {}
  void on_video(Bytes /*bytes*/) override {}
  void on_damage() override {}
  void on_end_code(int64_t /*position_after*/) override {}
};

Napi::Value container_of(const Napi::CallbackInfo& call) {
  std::vector<uint8_t> head(kMaxBytesBeforeStream);
  Demuxer demuxer;
  Deaf listener;
  demuxer.feed(read_at(descriptor(call[0]), 0, head), listener);
  if (demuxer.container() == Container::unknown) return call.Env().Undefined();
  return Napi::String::New(call.Env(), demuxer.container() == Container::transport ? "transport" : "program");
}

Napi::Object access_point(Napi::Env env, const Reading& reading, int64_t byte, size_t datagram) {
  auto point = Napi::Object::New(env);
  point["byte"] = static_cast<double>(byte + reading.access.value_or(0));
  point["datagram"] = static_cast<double>(datagram);
  point["ticks"] = static_cast<double>(reading.pts);
  point["pts"] = static_cast<double>(advance_clock(reading.clock.value_or(0), reading.pts - reading.send));
  return point;
}

Napi::Value survey_file(const Napi::CallbackInfo& call) {
  const int fd = descriptor(call[0]);
  const auto datagram_bytes = static_cast<size_t>(integer(call[1]));
  if (datagram_bytes == 0 || datagram_bytes > kChunkBytes) throw std::invalid_argument("no datagram has that size");
  auto send_ticks = Napi::Float64Array::New(call.Env(), integer(call[2]));
  auto points = Napi::Array::New(call.Env());

  const auto reader = make_reader({Codec::system});
  std::vector<uint8_t> buffer(kChunkBytes / datagram_bytes * datagram_bytes);
  Bytes chunk;
  for (size_t datagram = 0; datagram < send_ticks.ElementLength(); ++datagram) {
    const auto byte = static_cast<int64_t>(datagram * datagram_bytes);
    if (chunk.empty()) chunk = read_at(fd, byte, buffer);
    if (chunk.empty()) throw std::runtime_error("it shrank while it was being read");
    const Bytes payload = chunk.first(std::min(datagram_bytes, chunk.size()));
    chunk = chunk.subspan(payload.size());

    const Reading reading = reader->read(payload, 0);
    send_ticks[datagram] = static_cast<double>(reading.send);
    if (reading.access) points[points.Length()] = access_point(call.Env(), reading, byte, datagram);
  }

  auto survey = Napi::Object::New(call.Env());
  survey["sendTicks"] = send_ticks;
  survey["points"] = points;
  return survey;
}

class FileCutter : public Napi::ObjectWrap<FileCutter> {
 public:
  explicit FileCutter(const Napi::CallbackInfo& call) : ObjectWrap(call), fd_(descriptor(call[0])) {}

  static Napi::Function define(Napi::Env env) {
    return DefineClass(env, "KeyPictureCutter", {InstanceMethod<&FileCutter::cut>("cut")});
  }

 private:
  Napi::Value cut(const Napi::CallbackInfo& call) {
    // Each cut is copied out before the next begins, so all viewers share the room.
    thread_local std::vector<uint8_t> room(kMaxKeyPictureBytes);
    thread_local std::vector<uint8_t> buffer(kChunkBytes);
    cutter_.start(room, integer(call[1]));
    for (int64_t byte = integer(call[0]);; byte += std::ssize(buffer)) {
      const Bytes chunk = read_at(fd_, byte, buffer);
      if (chunk.empty() || cutter_.feed(chunk)) break;
    }
    return Napi::Buffer<uint8_t>::Copy(call.Env(), room.data(), cutter_.finish().size());
  }

  int fd_;
  KeyPictureCutter cutter_;
};

}  // namespace

void export_survey(Napi::Object exports) {
  exports["containerOf"] = Napi::Function::New<container_of>(exports.Env());
  exports["surveyFile"] = Napi::Function::New<survey_file>(exports.Env());
  exports["KeyPictureCutter"] = FileCutter::define(exports.Env());
  exports["keyPictureDelayTicks"] = static_cast<double>(kKeyPictureDelay);
}

}  // namespace ramreel
