#include "packet/splitter.hpp"

#include <algorithm>

namespace ramreel {
namespace {

constexpr uint8_t kStart = 0x80;
constexpr uint8_t kEnd = 0x40;
constexpr uint8_t kH264Fragment = 28;  // RFC 6184, section 5.8.
constexpr uint8_t kH264FirstAggregate = 24;
constexpr uint8_t kH265Fragment = 49;  // RFC 7798, section 4.4.3.
constexpr uint8_t kH265Aggregate = 48;
constexpr size_t kTransportPacketSize = 188;

}  // namespace

Splitter::Splitter(Codec codec, Bytes media, size_t limit) : rest_(media), step_(media.size()) {
  if (media.size() <= limit || limit < kTransportPacketSize) return;
  if (codec == Codec::system) step_ = limit - limit % kTransportPacketSize;
  if (codec == Codec::mpeg4_visual) step_ = limit;
  if (codec == Codec::h264) {
    const uint8_t type = media[0] & 0x1F;
    const uint8_t indicator = (media[0] & 0xE0) | kH264Fragment;
    if (type == kH264Fragment) begin_fragments({indicator, media[1]}, 2, 2, limit);
    if (type < kH264FirstAggregate)
      begin_fragments({indicator, static_cast<uint8_t>(kStart | kEnd | type)}, 2, 1, limit);
  }
  if (codec == Codec::h265) {
    const uint8_t type = media[0] >> 1 & 0x3F;
    const uint8_t first = (media[0] & 0x81) | kH265Fragment << 1;
    if (type == kH265Fragment) begin_fragments({first, media[1], media[2]}, 3, 3, limit);
    if (type < kH265Aggregate)
      begin_fragments({first, media[1], static_cast<uint8_t>(kStart | kEnd | type)}, 3, 2, limit);
  }
}

void Splitter::begin_fragments(std::array<uint8_t, 3> header, size_t header_size, size_t replaced, size_t limit) {
  header_ = header;
  header_size_ = header_size;
  flags_ = header[header_size - 1] & (kStart | kEnd);
  rest_ = rest_.subspan(replaced);
  step_ = limit - header_size;
}

Splitter::Part Splitter::next() {
  const Bytes data = rest_.first(std::min(step_, rest_.size()));
  rest_ = rest_.subspan(data.size());
  done_ = rest_.empty();
  if (header_size_ > 0) {
    uint8_t& flags = header_[header_size_ - 1];
    flags = (flags & ~(kStart | kEnd)) | (done_ ? flags_ : flags_ & kStart);
    flags_ &= kEnd;
  }
  return {Bytes(header_).first(header_size_), data, done_};
}

}  // namespace ramreel
