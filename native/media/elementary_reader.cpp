#include "media/elementary_reader.hpp"

#include <array>
#include <limits>
#include <utility>

#include "media/nal_units.hpp"
#include "media/parameter_sets.hpp"

namespace ramreel {
namespace {

constexpr size_t kJpegHeaderBytes = 8;

// Beyond these limits, what comes under one timestamp is not one frame: the source's clock stands still.
constexpr int64_t kMaxFieldsInFrame = 2;
constexpr int64_t kMaxAudioFragments = 4;
constexpr Nanos kMaxOpaqueFrameTime = std::chrono::seconds(2);

// RFC 2250: four bytes, and four more if the T bit is set.
size_t mpeg2_header_bytes(Bytes media) { return media[0] & 0x04 ? 8 : 4; }

}  // namespace

ElementaryReader::ElementaryReader(const MediaFormat& format, Delivery delivery)
    : codec_(format.codec),
      decoding_order_numbers_(format.decoding_order_numbers),
      clock_(format, delivery),
      access_units_(format.parameters_in_band ? Entry::at_parameters : Entry::anywhere),
      described_sets_(format.parameter_sets) {}

Reading ElementaryReader::read_payload(Bytes media, uint32_t rtp_timestamp, std::optional<Nanos> arrival) {
  arrival_ = arrival;
  if (!std::exchange(started_, true) || timestamp_ != rtp_timestamp) begin_frame(rtp_timestamp);
  reading_.access.reset();
  payload_ = {};
  reading_.kind = FrameKind::other;
  reading_.layer = 0;
  const Grade carried = unit_.kind == FrameKind::parameters && !scanning_ ? Grade{} : unit_;
  if (media.empty()) return reading_;

  switch (codec_) {
    case Codec::h264:
    case Codec::h265: read_nal_units(media); break;
    case Codec::mpeg4_visual: read_mpeg(media); break;
    case Codec::mpeg2_video: read_mpeg(after(media, mpeg2_header_bytes(media))); break;
    case Codec::jpeg:
      payload_ = {FrameKind::key};
      if (media.size() >= kJpegHeaderBytes && (load32(media.data()) & 0xFF'FFFF) == 0) {
        count_picture();
        mark_access(position_);
      }
      break;
    case Codec::audio:
      payload_ = {FrameKind::key};
      count_opaque_payload();
      mark_access(position_);
      break;
    default: count_opaque_payload(); break;
  }
  if (payload_.kind == FrameKind::other && (!carried.picture() || !access_units_.before_picture())) payload_ = carried;
  reading_.kind = payload_.kind;
  reading_.layer = payload_.layer;
  position_ += static_cast<int64_t>(media.size());
  return reading_;
}

void ElementaryReader::begin_frame(uint32_t rtp_timestamp) {
  timestamp_ = rtp_timestamp;
  timestamp_arrival_ = arrival_;
  parts_ = 0;
  time_frame();
  picture_ = unit_ = {};
  access_given_ = false;
  if (!access_units_.before_picture()) lead_start_ = position_;
}

void ElementaryReader::time_frame() {
  const FrameClock::Times times = clock_.next(timestamp_, arrival_);
  reading_.send = times.send;
  reading_.pts = times.pts;
  reading_.retimed = times.retimed;
}

void ElementaryReader::count_picture() {
  if (++parts_ > kMaxFieldsInFrame) repeat_frame();
}

// A large frame of an unknown codec can take many payloads, and on a thin link a long time.
void ElementaryReader::count_opaque_payload() {
  if (++parts_ <= kMaxAudioFragments || !arrival_ || !timestamp_arrival_) return;
  if (codec_ == Codec::audio || *arrival_ - *timestamp_arrival_ > kMaxOpaqueFrameTime) repeat_frame();
}

// Another frame begins under the same timestamp.
void ElementaryReader::repeat_frame() {
  if (!arrival_) return;
  time_frame();
  if (!clock_.follows_arrivals()) return;
  picture_ = {};
  access_given_ = false;
}

void ElementaryReader::read_nal_units(Bytes media) {
  for_each_nal_piece(codec_, decoding_order_numbers_, media, [this](const NalPiece& piece) {
    if (!piece.header.empty()) {
      scanner_.open();
      scanning_ = true;
      scan(piece.header);
    }
    scan(piece.data);
    if (piece.ends) close_unit();
  });
}

// RFC 2250 and RFC 6416 both put headers at the start of a payload.
void ElementaryReader::read_mpeg(Bytes video) {
  if (!scanning_ && video.size() >= 4 && load32(video.data()) >> 8 == 1) {
    scanner_.skip(0);
    scanning_ = true;
  }
  scan(video);
  if (scanning_ && codec_ == Codec::mpeg4_visual) close_unit();  // A picture may be shorter than a head.
}

void ElementaryReader::close_unit() {
  if (const auto head = scanner_.flush()) see(head->bytes);
  scanning_ = false;
}

// Some cameras pack a whole access unit, start codes and all, into what claims to be one SPS.
void ElementaryReader::scan(Bytes bytes) {
  while (scanning_) {
    const auto head = scanner_.next(bytes, codec_);
    if (!head) return;
    see(head->bytes);
  }
}

void ElementaryReader::see(Bytes head) {
  const Unit unit = classify_unit(codec_, head);
  if (unit.set != ParameterSet::none && is_undescribed(described_sets_, head)) access_units_.outdate_description();
  if (unit.role == UnitRole::picture) count_picture();
  const AccessUnits::Step step = access_units_.see(unit);
  if (step.begins && !lead_start_) lead_start_ = position_;
  const std::optional<Grade> grade = grader_.see(unit, step.key);
  if (grade && unit.enhancement == 0) picture_.merge(*grade);
  const bool slice = unit.role == UnitRole::picture || unit.role == UnitRole::slice;
  if (unit.role == UnitRole::parameters || unit.lasting) {
    unit_ = {FrameKind::parameters};
    if (!payload_.picture()) payload_ = unit_;
  } else if (slice || grade) {
    unit_ = slice ? picture_ : *grade;
    if (unit_.picture()) payload_.merge(unit_);
    // GStreamer sends a small MPEG-2 picture and the next as one.
    scanning_ = codec_ == Codec::mpeg2_video;
  } else {
    unit_ = picture_;
  }
  if (!slice) return;
  if (step.access) mark_access(lead_start_.value_or(position_));
  lead_start_.reset();
}

void ElementaryReader::mark_access(int64_t position) {
  if (access_given_ || position_ - position > std::numeric_limits<int32_t>::max()) return;
  reading_.access = static_cast<int32_t>(position - position_);
  access_given_ = true;
}

}  // namespace ramreel
