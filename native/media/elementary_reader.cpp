#include "media/elementary_reader.hpp"

#include <array>
#include <limits>

namespace ramreel {
namespace {

constexpr size_t kJpegHeaderBytes = 8;

Bytes after(Bytes bytes, size_t count) { return bytes.subspan(std::min(count, bytes.size())); }

// RFC 2250: four bytes, and four more if the T bit is set.
size_t mpeg2_header_bytes(Bytes media) { return media[0] & 0x04 ? 8 : 4; }

}  // namespace

ElementaryReader::ElementaryReader(const MediaFormat& format)
    : codec_(format.codec),
      clock_(format.clock_rate, codec_ != Codec::audio && codec_ != Codec::jpeg),
      access_units_(format.parameters_in_band ? Entry::at_parameters : Entry::anywhere) {}

Reading ElementaryReader::read(Bytes media, uint32_t rtp_timestamp) {
  if (timestamp_ != rtp_timestamp) begin_frame(rtp_timestamp);
  reading_.access.reset();
  payload_ = {};
  reading_.kind = FrameKind::other;
  reading_.layer = 0;
  const Grade carried = unit_.kind == FrameKind::parameters && !scanning_ ? Grade{} : unit_;
  if (media.empty()) return reading_;

  switch (codec_) {
    case Codec::h264: read_h264(media); break;
    case Codec::h265: read_h265(media); break;
    case Codec::mpeg4_visual: read_mpeg(media); break;
    case Codec::mpeg2_video: read_mpeg(after(media, mpeg2_header_bytes(media))); break;
    case Codec::jpeg:
      payload_ = {FrameKind::key};
      if (media.size() >= kJpegHeaderBytes && (load32(media.data()) & 0xFF'FFFF) == 0) mark_access(position_);
      break;
    case Codec::audio:
      payload_ = {FrameKind::key};
      mark_access(position_);
      break;
    default: break;
  }
  if (payload_.kind == FrameKind::other && (!carried.picture() || !access_units_.before_picture())) payload_ = carried;
  reading_.kind = payload_.kind;
  reading_.layer = payload_.layer;
  position_ += static_cast<int64_t>(media.size());
  return reading_;
}

void ElementaryReader::begin_frame(uint32_t rtp_timestamp) {
  reading_.pts += distance<32>(timestamp_.value_or(rtp_timestamp), rtp_timestamp);
  reading_.send = clock_.next(reading_.pts);
  timestamp_ = rtp_timestamp;
  picture_ = unit_ = {};
  access_given_ = false;
  if (!access_units_.before_picture()) lead_start_ = position_;
}

// RFC 6184.
void ElementaryReader::read_h264(Bytes media) {
  constexpr int kStapA = 24;
  constexpr int kFuA = 28;
  const int type = media[0] & 0x1F;
  if (type == kStapA) return read_aggregate(after(media, 1));
  if (type < kStapA) return read_unit(media);
  if (type != kFuA || media.size() < 2) return;
  const std::array header{static_cast<uint8_t>((media[0] & 0xE0) | (media[1] & 0x1F))};
  read_fragment(media[1], header, after(media, 2));
}

// RFC 7798, without decoding order numbers.
void ElementaryReader::read_h265(Bytes media) {
  constexpr int kAggregate = 48;
  constexpr int kFragment = 49;
  const int type = media[0] >> 1 & 0x3F;
  if (type == kAggregate) return read_aggregate(after(media, 2));
  if (type < kAggregate) return read_unit(media);
  if (type != kFragment || media.size() < 3) return;
  const std::array header{static_cast<uint8_t>((media[0] & 0x81) | (media[2] & 0x3F) << 1), media[1]};
  read_fragment(media[2], header, after(media, 3));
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

void ElementaryReader::read_aggregate(Bytes units) {
  while (units.size() > 2) {
    const size_t size = load16(units.data());
    if (size > units.size() - 2) return;
    read_unit(units.subspan(2, size));
    units = units.subspan(2 + size);
  }
}

void ElementaryReader::read_fragment(uint8_t flags, Bytes unit_header, Bytes data) {
  if (flags & 0x80) {
    open_unit();
    scan(unit_header);
  }
  scan(data);
  if (flags & 0x40) close_unit();
}

void ElementaryReader::read_unit(Bytes unit) {
  open_unit();
  scan(unit);
  close_unit();
}

void ElementaryReader::open_unit() {
  scanner_.open();
  scanning_ = true;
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
