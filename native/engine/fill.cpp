#include "engine/fill.hpp"

#include <algorithm>
#include <cstdlib>

#include "engine/splice.hpp"
#include "os/prefetch.hpp"
#include "packet/replay_extension.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

constexpr Nanos kMaxFirstPacketDelay = 10s;
// An origin is assumed to send at most this many times faster than real time.
constexpr int kFastestOrigin = 8;
// From a sibling or a capture, the time of arrival says nothing of how late a track can begin.
constexpr Nanos kMaxUnpacedDelay = 10min;
constexpr Nanos kSameStart = 250ms;
constexpr size_t kBusyReaderBytes = 1024;

// The title's time of an elementary stream's first packet.
Ticks place_first(const Track& track, const Anchor& anchor, uint32_t timestamp, Nanos elapsed, bool paced) {
  const Ticks start = track.ticks(anchor.start);
  if (anchor.rtp_time) {
    const Ticks delay = distance<32>(*anchor.rtp_time, timestamp);
    // After a seek, GStreamer's rtptime for video stands for the title's start, not the range's.
    if (std::abs(delay - start) < std::min(std::abs(delay), track.ticks(kSameStart))) return delay;
    // A track may begin at any point of a recording, but origins also announce timestamps that mean nothing.
    const Nanos reached = paced ? kFastestOrigin * elapsed : kMaxUnpacedDelay;
    const Nanos latest = std::max(kMaxFirstPacketDelay, anchor.live ? Nanos{} : reached);
    if (delay > -track.ticks(kMaxFirstPacketDelay) && delay < track.ticks(latest)) return start + delay;
  }
  return anchor.live ? start + track.ticks(elapsed) : start;
}

}  // namespace

Fill::Fill(Store& store, const Source& source, Listener& listener)
    : store_(store),
      track_(source.track),
      rtp_(source.rtp),
      streamed_(source.streamed),
      paced_((source.id & kUnpacedFill) == 0),
      anchor_(source.anchor),
      listener_(listener),
      reader_(make_reader(source.track.format, source.streamed ? Delivery::stream : Delivery::datagrams)),
      recorder_(store, source.track, source.id, source.mould, source.anchor.layers),
      overlap_(store, source.track, source.id) {}

Fill::~Fill() {
  recorder_.release();
  if (begun() && !anchor_.live && !thin()) fold_stubs(store_, track_, recorder_);
}

void Fill::take(Bytes packet, uint8_t traffic_class, Nanos elapsed) {
  const auto media = rtp_ ? rtp_media(packet) : packet;
  if (merged_ || !media || (track_.system() && media->empty())) return;
  Piece piece{.payload = *media, .media = *media, .traffic_class = traffic_class, .streamed = streamed_};
  if (rtp_) {
    piece.rtp = remould_rtp(packet, rtp_sequence(packet), rtp_timestamp(packet), rtp_ssrc(packet));
    // A system stream may be cut at a splice, which padding and extensions would not survive.
    if (track_.system()) (*piece.rtp)[0] = 0x80;
    if (!track_.system()) piece.payload = packet.subspan(kRtpHeaderSize);
    piece.has_replay_extension = !track_.system() && ReplayExtension::is_in(packet);
  }
  uint32_t timestamp = rtp_ ? rtp_timestamp(packet) : 0;
  if (rtp_ && !track_.system()) timestamp = steady_timestamp(timestamp);
  piece.reading = reader_->read(*media, timestamp, paced_ ? std::optional(elapsed) : std::nullopt);
  if (piece.reading.retimed && !retimed_from_) retimed_from_ = position();
  if (!last_) begin(piece, packet, elapsed);
  last_ = piece.reading;
  last_header_ = piece.rtp;
  end_code_ = piece.reading.end;
  if (anchor_.at_access && piece.reading.access) place_by_access(piece.reading);

  for (std::optional rest = piece; rest && !merged_;) rest = following_ ? follow(*rest, 0) : record(*rest);
  take_dead_end();
}

void Fill::resume() {
  resumed_ = true;
  reader_->resume();
  take_dead_end();
}

// Viewers wait at a dead end until it has a writer. The track may be silent there, so its next packet is not awaited.
void Fill::take_dead_end() {
  if (!following_ || following_->peek() != nullptr) return;
  const Block& block = following_->block();
  if (block.writer == 0 && !block.last && !block.dropped) stop_following();
}

void Fill::prefetch() const {
  prefetch_bytes(this, sizeof *this);
  prefetch_bytes(reader_.get(), kBusyReaderBytes);
  if (const Block* tail = recorder_.tail()) prefetch_bytes(tail, Block::kBusyBytes);
}

void Fill::begin(const Piece& piece, Bytes packet, Nanos elapsed) {
  const bool first = anchor_.first && head_lost_ == 0;
  Ticks zero =
      track_.system() ? track_.ticks(anchor_.start) : place_first(track_, anchor_, timestamp_, elapsed, paced_);
  if (piece.has_replay_extension && anchor_.clock_zero) {
    const Nanos captured = ReplayExtension::time_in(packet) - *anchor_.clock_zero;
    misdated_ = std::chrono::abs(captured - anchor_.start) > kMaxFirstPacketDelay;
    if (!misdated_) zero = track_.ticks(captured);
  }
  recorder_.begin_run(zero, first, first && !anchor_.at_access);
  recording_since_ = piece.reading.send;
  overlap_.reset(recording_since_ - track_.ticks(kMaxFirstPacketDelay));
}

// Some sources let timestamps run on through a pause, which is no part of the title.
uint32_t Fill::steady_timestamp(uint32_t timestamp) {
  const Ticks step = last_ ? distance<32>(timestamp_, timestamp) : 0;
  timestamp_ = timestamp;
  if (std::exchange(resumed_, false) && longest_step_ > 0 && std::abs(step) > 2 * longest_step_) {
    correction_ += static_cast<uint32_t>(last_step_ - step);
    lose(0);  // The true step is a guess, so a later fill must measure it.
  } else if (step != 0) {
    longest_step_ = std::max(longest_step_, std::abs(step));
    if (step > 0) last_step_ = last_step_ == 0 ? step : std::min(last_step_, step);
  }
  return timestamp + correction_;
}

// Places a bare stream by its first random access point. If that is not the one announced, its start was lost.
void Fill::place_by_access(const Reading& reading) {
  anchor_.at_access = false;
  if (following_ || !reading.clock) return;
  Block* tail = recorder_.tail();
  if (tail != nullptr && tail->exact_time) return;

  const uint64_t stamp = advance_clock(*reading.clock, reading.pts - reading.send);
  const Ticks late = distance<33>(anchor_.stamp.value_or(stamp), stamp);
  const bool plausible = std::abs(late) < track_.ticks(kMaxFirstPacketDelay);
  const Ticks zero = track_.ticks(anchor_.start) + (plausible ? late : 0) - reading.pts;
  const bool first = anchor_.first && late == 0;
  if (tail == nullptr) return recorder_.begin_run(zero, first, first);
  store_.shift(*tail, zero - recorder_.zero(), first);
  store_.before_change();
  Block& head = store_.head_of_run(*tail);
  head.first &= first;
  head.save();
}

// Returns what the store does not hold of the piece.
std::optional<Piece> Fill::follow(const Piece& piece, size_t at) {
  while (step_together(track_, *following_, piece, at)) {
    if (at == piece.media.size()) return std::nullopt;
  }
  stop_following();
  return piece.after(at);
}

void Fill::stop_following() {
  Walker walker = std::move(*following_);
  following_.reset();
  const bool at_end = walker.peek() == nullptr && !walker.block().dropped;
  merged_ = at_end && walker.block().writer != 0;
  recorder_.begin_run(walker.zero(), false, walker.block().exact_time);
  if (merged_) return listener_.on_event(EventKind::joined);
  if (at_end) recorder_.adopt(walker);
  recording_since_ = at_end ? walker.base() + walker.block().last_send : last_->send;
  overlap_.reset(at_end ? recording_since_ : recording_since_ - 1);
}

// Returns what is left of the piece if the fill has joined a held run.
std::optional<Piece> Fill::record(const Piece& piece) {
  auto match = anchor_.live || thin() ? std::nullopt : overlap_.see(piece, zero(), exact_time());
  if (!match) {
    append(piece);
    if (piece.reading.damaged && !rtp_ && !anchor_.live) recorder_.taint();
    if (overlap_.differs() && !std::exchange(mismatched_, true)) listener_.on_event(EventKind::mismatch);
    return std::nullopt;
  }

  append(piece.first(match->at));
  replace_thin();
  const Splice outcome = splice(store_, track_, recorder_, match->walker);
  overlap_.reset(outcome == Splice::none ? recording_since_ : piece.reading.send);
  if (outcome == Splice::joined) {
    following_ = std::move(match->walker);
    sweep_thin(store_, track_, following_->block(), following_->block().from());
    listener_.on_event(EventKind::joined);
  }
  if (match->at == piece.media.size()) return std::nullopt;
  return piece.after(match->at);
}

void Fill::append(const Piece& piece) {
  const bool stored = recorder_.append(piece);
  if (stored && !std::exchange(entered_, true)) listener_.on_entry(*recorder_.tail());
  const bool sealed = recorder_.take_sealed();
  if (sealed && stored && !thin()) sweep(store_, track_, *recorder_.tail(), zero() + recording_since_);
  if (sealed) replace_thin();
  if (sealed || !stored) listener_.on_event(EventKind::sealed);
}

void Fill::replace_thin() {
  if (recording()) sweep_thin(store_, track_, *recorder_.tail(), zero() + recording_since_);
}

void Fill::lose(uint32_t count) {
  if (!last_) {
    head_lost_ += std::max(count, 1U);
    return;
  }
  if (following_) stop_following();
  overlap_.lose_step();
  recorder_.break_run(count);
}

void Fill::rest() {
  if (!recording()) return;
  replace_thin();
  const bool broken = recorder_.broken();
  following_ = recorder_.release();
  // What comes next must not pass for the direct sequel of what came before a loss.
  if (broken) following_.reset();
}

void Fill::end() {
  rest();
  if (!following_ || following_->peek() != nullptr || following_->block().writer != 0) return;
  store_.before_change();
  following_->block().last = true;
  following_->block().save();
  sweep_thin(store_, track_, following_->block(), following_->block().from());
}

bool Fill::exact_time() const { return recording() ? recorder_.tail()->exact_time : false; }

std::optional<Nanos> Fill::position() const {
  if (!last_) return std::nullopt;
  return track_.nanos(zero() + last_->send);
}

std::optional<Nanos> Fill::time_of(uint32_t rtp_timestamp) const {
  if (!last_ || !last_header_) return std::nullopt;
  const Ticks last = track_.system() ? last_->send : last_->pts;
  return track_.nanos(zero() + last + distance<32>(ramreel::rtp_timestamp(*last_header_), rtp_timestamp));
}

std::optional<Fill::Head> Fill::head() const {
  Block* tail = recorder_.tail();
  if (!last_ || merged_ || (!following_ && (tail == nullptr || recorder_.broken()))) return std::nullopt;
  const Place place = following_ ? following_->place() : Place{tail, tail->end};
  return Head{place, zero() + (track_.system() ? last_->send : last_->pts), last_header_};
}

}  // namespace ramreel
