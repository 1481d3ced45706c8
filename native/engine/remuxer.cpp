#include "engine/remuxer.hpp"

#include <stdexcept>

#include "media/nal_units.hpp"
#include "media/pes.hpp"
#include "media/program_tables.hpp"

namespace ramreel {
namespace {

constexpr uint32_t kStampRate = 90'000;
// Stamps begin here, so that no decode time and no PCR lies before zero.
constexpr Ticks kFirstStamp = Ticks{10} * kStampRate;
// The PCR runs this far behind the decode times, which leaves room for sound that comes after its picture.
constexpr Ticks kDecoderDelay = kStampRate / 2;
constexpr Ticks kTableInterval = kStampRate / 3;
// Assumed of a stream that shows no better.
constexpr Ticks kUsualPictureTime = kStampRate / 25;
constexpr size_t kUsualReorderDepth = 2;

constexpr uint16_t kPmtPid = 0x1000;
constexpr uint16_t kFirstStreamPid = 0x100;
constexpr std::array<uint8_t, 4> kStartCode{0, 0, 0, 1};

uint16_t pid_of(size_t track) { return static_cast<uint16_t>(kFirstStreamPid + track); }

uint8_t stream_type_of(const Remuxer::Track& track) {
  if (track.carriage.kind == CarriageKind::video) return track.format.codec == Codec::h264 ? 0x1B : 0x24;
  return track.carriage.kind == CarriageKind::mpeg_audio ? 0x03 : 0x0F;
}

void append16(std::vector<uint8_t>& bytes, uint32_t value) {
  bytes.insert(bytes.end(), {static_cast<uint8_t>(value >> 8), static_cast<uint8_t>(value)});
}

// The one section of a table whose stream or program has the number 1.
std::vector<uint8_t> section_of(uint8_t table_id, Bytes body) {
  std::vector<uint8_t> section{table_id};
  append16(section, 0xB000 | (5 + body.size() + 4));
  section.insert(section.end(), {0, 1, 0xC1, 0, 0});
  section.insert(section.end(), body.begin(), body.end());
  const uint32_t crc = section_crc(section);
  append16(section, crc >> 16);
  append16(section, crc);
  return section;
}

// Its first bytes, which hold all that is needed of it.
struct SequenceSet {
  std::array<uint8_t, 256> bytes{};
  size_t size = 0;

  void append(Bytes more) {
    const size_t count = std::min(more.size(), bytes.size() - size);
    std::copy_n(more.begin(), count, bytes.begin() + static_cast<ptrdiff_t>(size));
    size += count;
  }
};

SequenceSet sequence_set_in(const MediaFormat& format, const Walker& start, const StoredFrame& frame) {
  SequenceSet set;
  frame.for_each_payload(start, [&](Bytes media, bool /*after_loss*/) {
    for_each_nal_piece(format.codec, format.decoding_order_numbers, media, [&](const NalPiece& piece) {
      if (set.size > 0 || piece.header.empty() || !is_sequence_set(format.codec, piece.header[0])) return;
      set.append(piece.header);
      set.append(piece.data);
    });
  });
  return set;
}

SequenceSet sequence_set_in(Codec codec, Bytes units) {
  SequenceSet set;
  for (; units.size() > kStartCode.size() && set.size == 0; units = units.subspan(1)) {
    if (load32(units.data()) == 1 && is_sequence_set(codec, units[kStartCode.size()]))
      set.append(units.subspan(kStartCode.size()));
  }
  return set;
}

void put_stamp(TsWriter& writer, uint64_t prefix, Ticks stamp) {
  writer.put(prefix << 36 | marked_stamp(advance_clock(0, stamp)), kStampBytes);
}

}  // namespace

Remuxer::Remuxer(const std::vector<Track>& tracks) {
  for (const Track& track : tracks) streams_.push_back({track});
  while (clock_track_ < tracks.size() && !carries(clock_track_)) ++clock_track_;
  if (clock_track_ == tracks.size()) throw std::invalid_argument("a Transport Stream needs a track");

  std::vector<uint8_t> programs{0, 1};
  append16(programs, 0xE000 | kPmtPid);
  std::vector<uint8_t> program;
  append16(program, 0xE000 | pid_of(clock_track_));
  append16(program, 0xF000);
  for (size_t track = 0; track < tracks.size(); ++track) {
    if (!carries(track)) continue;
    if (track > 0 && !tracks[track].carriage.sound()) throw std::invalid_argument("only sound can follow the lead");
    program.push_back(stream_type_of(tracks[track]));
    append16(program, 0xE000 | pid_of(track));
    append16(program, 0xF000);
  }
  tables_ = {Table{section_of(0, programs)}, Table{section_of(2, program)}};
}

Bytes Remuxer::write(size_t track, const Walker& start, const StoredFrame& frame, Ticks zero, Workspace& workspace,
                     RemuxedPictures* shared) {
  if (is_video(track)) return write_video(start, frame, zero, workspace.packets, shared);
  write_sound(track, start, frame, zero, workspace);
  return {};
}

Bytes Remuxer::write_video(const Walker& start, const StoredFrame& frame, Ticks zero, std::vector<uint8_t>& out,
                           RemuxedPictures* shared) {
  Stream& stream = streams_.front();
  if (!stream.times.begun()) stream.begin_times(start, frame, zero);
  const Ticks pts = stream.stamp_of(zero + frame.pts);
  // The first key picture of an open group is followed by some that refer to what was never sent.
  if (pts < stream.first_pts && pts <= stream.times.last()) return {};
  const Ticks dts = stream.times.next(pts);

  write_tables(dts, frame.access, out);
  TsWriter writer = begin_pes(0, dts, frame.access, out);
  writer.put(0x1E0'0000, 6);  // A picture's length is left open.
  writer.put(0x84'C0'00 | 2 * kStampBytes, 3);
  put_stamp(writer, 3, std::max(pts, dts));
  put_stamp(writer, 1, dts);
  writer.put(kStartCode);
  const bool h264 = stream.track.format.codec == Codec::h264;
  writer.put(h264 ? 0x09'F0 : 0x46'01'50, h264 ? 2 : 3);  // The delimiter that a Transport Stream requires.
  writer.end_packet();

  uint8_t& counter = stream.packets.counter;
  const auto write_picture = [&](std::vector<uint8_t>& to) { stream.write_picture(start, frame, counter, to); };
  const size_t before = out.size();
  if (shared == nullptr) {
    write_picture(out);
    counter = (counter + (out.size() - before) / kTsPacketBytes) & 0x0F;
    return {};
  }
  // Zeros may follow any unit. Packets of one zero each bring this viewer's counter into step with the others', once.
  const RemuxedPictures::Picture picture = shared->find(start, frame, counter, write_picture);
  while (counter != picture.first_counter) {
    writer.put(0, 1);
    writer.end_packet();
  }
  counter = (counter + picture.packets.size() / kTsPacketBytes) & 0x0F;
  return picture.packets;
}

void Remuxer::write_sound(size_t track, const Walker& start, const StoredFrame& frame, Ticks zero,
                          Workspace& workspace) {
  Stream& stream = streams_[track];
  SoundFrames frames(stream.track.carriage, workspace.sound);
  frame.for_each_payload(start, [&](Bytes media, bool /*after_loss*/) { frames.take(media); });
  const Bytes sound = frames.whole();
  const Ticks pts = stream.stamp_of(zero + frame.pts);
  // When the track's delay has been lowered, the sound that would overlap is left out.
  if (sound.empty() || pts <= stream.times.last()) return;
  stream.times.next(pts);

  if (track == clock_track_ || !tables_at_) write_tables(pts, false, workspace.packets);
  TsWriter writer = begin_pes(track, pts, track == clock_track_, workspace.packets);
  writer.put(0x1C0, 4);
  writer.put(3 + kStampBytes + sound.size(), 2);
  writer.put(0x84'80'00 | kStampBytes, 3);
  put_stamp(writer, 2, pts);
  writer.put(sound);
  writer.end_packet();
}

void Remuxer::write_tables(Ticks time, bool now, std::vector<uint8_t>& out) {
  if (!now && tables_at_ && time < *tables_at_ + kTableInterval) return;
  tables_at_ = time;
  for (Table& table : tables_) {
    TsWriter writer(out, &table == tables_.data() ? kPatPid : kPmtPid, table.packets.counter);
    writer.begin_packet({.unit_start = true, .discontinuity = !std::exchange(table.packets.begun, true)});
    writer.put(0, 1);  // The pointer field.
    writer.put(table.section);
    writer.end_section();
  }
}

TsWriter Remuxer::begin_pes(size_t track, Ticks dts, bool random_access, std::vector<uint8_t>& out) {
  Sequence& packets = streams_[track].packets;
  TsWriter writer(out, pid_of(track), packets.counter);
  writer.begin_packet(
      {.unit_start = true,
       .discontinuity = !std::exchange(packets.begun, true),
       .random_access = random_access,
       .pcr = track == clock_track_ ? std::optional(advance_clock(0, dts - kDecoderDelay)) : std::nullopt});
  return writer;
}

Ticks Remuxer::Stream::stamp_of(Ticks time) const {
  return kFirstStamp + to_ticks(to_nanos(time, track.format.clock_rate) + track.carriage.delay, kStampRate);
}

// The first decode times lie before any presentation time, so they are worked out from the pictures that follow.
void Remuxer::Stream::begin_times(const Walker& start, const StoredFrame& frame, Ticks zero) {
  SequenceSet set = sequence_set_in(track.format, start, frame);
  if (set.size == 0) set = sequence_set_in(track.format.codec, track.carriage.config);
  const size_t depth = reorder_depth(track.format.codec, Bytes(set.bytes).first(set.size)).value_or(kUsualReorderDepth);

  std::array<Ticks, DecodeTimes::kMaxDepth + 1> stamps{first_pts = stamp_of(zero + frame.pts)};
  size_t count = 0;
  for (Walker walker = start.copy(); count < stamps.size() && walker.peek() != nullptr;)
    stamps[count++] = stamp_of(zero + StoredFrame::pass(walker, true).pts);
  std::ranges::sort(std::span(stamps).first(count));
  std::optional<Ticks> step;
  for (size_t at = 1; at < count; ++at) {
    const Ticks gap = stamps[at] - stamps[at - 1];
    if (gap > 0) step = std::min(step.value_or(gap), gap);
  }
  const bool telling = step && count == stamps.size();
  times.begin(depth, stamps[0], telling ? *step : std::min(step.value_or(kUsualPictureTime), kUsualPictureTime));
}

void Remuxer::Stream::write_picture(const Walker& start, const StoredFrame& frame, uint8_t counter,
                                    std::vector<uint8_t>& out) const {
  const MediaFormat& format = track.format;
  TsWriter writer(out, pid_of(0), counter);
  if (frame.access && sequence_set_in(format, start, frame).size == 0) writer.put(track.carriage.config);
  bool in_unit = false;
  frame.for_each_payload(start, [&](Bytes media, bool after_loss) {
    in_unit &= !after_loss;
    for_each_nal_piece(format.codec, format.decoding_order_numbers, media, [&](const NalPiece& piece) {
      if (!piece.header.empty()) in_unit = !is_delimiter(format.codec, piece.header[0]);
      if (!in_unit) return;
      if (!piece.header.empty()) writer.put(kStartCode);
      writer.put(piece.header);
      writer.put(piece.data);
      in_unit = !piece.ends;
    });
  });
  writer.end_packet();
}

}  // namespace ramreel
