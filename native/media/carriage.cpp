#include "media/carriage.hpp"

#include "media/nal_units.hpp"

namespace ramreel {
namespace {

constexpr size_t kMaxAdtsFrameBytes = 0x1FFF;
constexpr size_t kMpegAudioHeaderBytes = 4;

size_t bits_at(Bytes bytes, size_t first, size_t count) {
  size_t value = 0;
  for (size_t bit = first; bit < first + count; ++bit) value = value << 1 | (bytes[bit / 8] >> (7 - bit % 8) & 1);
  return value;
}

}  // namespace

void SoundFrames::take(Bytes media) {
  if (carriage_.kind == CarriageKind::aac) return take_aac(media);
  if (carriage_.kind == CarriageKind::latm) return take_latm(media);
  const Bytes sound = after(media, kMpegAudioHeaderBytes);
  const bool headless = !sound.empty() && out_.empty() && load16(&media[2]) != 0;
  if (!headless && out_.size() + sound.size() <= kMaxBytes) out_.insert(out_.end(), sound.begin(), sound.end());
}

// Each fragment of a frame has the whole frame's size in its one header.
void SoundFrames::take_aac(Bytes media) {
  const size_t header_bits = media.size() < 2 ? 0 : load16(media.data());
  if (media.size() < 2 + (header_bits + 7) / 8) return;
  Bytes frames = media.subspan(2 + (header_bits + 7) / 8);
  if (missing_ > 0) return void(continue_frame(frames));
  for (size_t bit = 0; bit + carriage_.size_bits <= header_bits && !frames.empty();
       bit += bit == 0 ? carriage_.first_header_bits : carriage_.later_header_bits) {
    if (!begin_frame(bits_at(media.subspan(2), bit, carriage_.size_bits))) return;
    frames = continue_frame(frames);
  }
}

// A frame's size is the sum of the bytes before it, up to the first that is not 255.
void SoundFrames::take_latm(Bytes media) {
  for (media = continue_frame(media); !media.empty(); media = continue_frame(media)) {
    size_t size = 0;
    for (bool more = true; more && !media.empty(); media = media.subspan(1)) {
      size += media[0];
      more = media[0] == 0xFF;
    }
    if (!begin_frame(size)) return;
  }
}

bool SoundFrames::begin_frame(size_t size) {
  const size_t length = Carriage::kAdtsHeaderBytes + size;
  if (size == 0 || length > kMaxAdtsFrameBytes || out_.size() + length > kMaxBytes) return false;
  if (carriage_.config.size() != Carriage::kAdtsHeaderBytes) return false;
  frame_at_ = out_.size();
  missing_ = size;
  out_.insert(out_.end(), carriage_.config.begin(), carriage_.config.end());
  out_[frame_at_ + 3] |= length >> 11;
  out_[frame_at_ + 4] = static_cast<uint8_t>(length >> 3);
  out_[frame_at_ + 5] |= static_cast<uint8_t>(length << 5);
  return true;
}

Bytes SoundFrames::continue_frame(Bytes bytes) {
  const Bytes part = bytes.first(std::min(missing_, bytes.size()));
  out_.insert(out_.end(), part.begin(), part.end());
  missing_ -= part.size();
  return bytes.subspan(part.size());
}

}  // namespace ramreel
