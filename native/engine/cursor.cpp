// The commands that place, start and stop a cursor. cursor_turn.cpp has the sending.
#include "engine/cursor.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

namespace ramreel {
namespace {

using namespace std::chrono_literals;
using Ahead = Lane::Ahead;

constexpr Ticks kLiveEdge = std::numeric_limits<Ticks>::max() / 2;
constexpr Nanos kMaxLeadIn = 100ms;
// As in src/http/carriage.ts. A smaller difference is not noticed, and a larger one is a fault in the reports.
constexpr Nanos kLeastSoundShift = 40ms;
constexpr Nanos kMaxSoundDelay = 3s;
constexpr Nanos kSeekGap = 40ms;
constexpr Nanos kGapAfterPassing = 500ms;

std::optional<Access> way_in(Store& store, const Track& track, const Cursor::Seek& seek, uint8_t layers) {
  const Seeker seeker(store, track, seek.by, seek.manner.live, seek.is_trick_play() ? kAllLayers : layers);
  auto access = seeker.locate(track.ticks(seek.from));
  // A live title's very start is its first packet, whether or not a decoder can begin there.
  if (seek.manner.live && seek.from == Nanos{} && track.system()) access = seeker.run_start(0, 0);
  if (!access && seek.manner.live) access = seeker.locate(kLiveEdge);
  if (!access && seek.manner.live && !seek.is_trick_play()) access = seeker.write_head();
  return access;
}

}  // namespace

Cursor::Cursor(Context& context, Handle handle, const std::vector<LaneSettings>& lanes, uint64_t cname)
    : context_(context), worker_(&context.first), handle_(handle), cname_(cname), wall_clocks_(lanes.size()) {
  if (lanes.empty()) throw std::invalid_argument("a cursor needs a lane");
  for (const LaneSettings& lane : lanes) {
    lanes_.push_back(std::make_unique<Lane>(context, static_cast<Task&>(*this), handle, lane.format, lane.outlet));
  }
  for (const LaneSettings& lane : lanes) {
    for (const auto& conduit : {lane.outlet.media.conduit, lane.outlet.reports.value_or(Leg{}).conduit}) {
      if (conduit && std::ranges::find(conduits_, conduit) == conduits_.end()) conduits_.push_back(conduit);
    }
  }
  for (const auto& conduit : conduits_) conduit->add_writer(*this);
  ++worker_->cursors;
}

Cursor::~Cursor() {
  hold_worker();
  for (const auto& conduit : conduits_) conduit->remove_writer(*this);
  --worker_->cursors;
}

std::optional<Nanos> Cursor::seek(const Seek& seek) {
  if (seek.bitstreams.size() != lanes_.size()) throw std::invalid_argument("each lane needs a bitstream");
  const Track track{seek.bitstreams.front(), lead().track().format};
  const std::optional<Access> access =
      seek.awaits == 0 ? way_in(context_.store, track, seek, lead().layers()) : std::nullopt;
  if (!access && seek.awaits == 0) return std::nullopt;

  pause();
  for (const auto& lane : lanes_) lane->outlet().close_tap();
  const bool first_packets = !born_ && lead().outlet().packets() == 0;
  start_ = seek.from;
  if (access) start_ = track.nanos(track.system() ? access->send : access->pts);
  scale_ = seek.scale;
  owes_tables_ = seek.tables_first && track.system();
  moved_ = finishing_ = false;
  begin_epoch(seek.seamless);

  // At the title's start each track begins with its own first packet, however late or early that is.
  const bool at_start = access && access->entry.block->first && access->entry.offset == access->entry.block->entry;
  if (at_start && !track.system() && !seek.manner.live && start_ < kMaxTrackLead) start_ = {};
  turn_lanes(seek, at_start);
  lead().set_last_access(access.value_or(Access{}));
  trick_play_.reset();
  if (seek.is_trick_play()) {
    if (!access) return start_;
    trick_play_ = std::make_unique<TrickPlay>(context_, lead(), seek.scale, seek.manner.live);
    trick_play_->begin_at(*access);
    return start_;
  }
  if (access) lead().place(access->entry);
  for (const auto& lane : lanes_) lane->find({});
  // A live source's timestamps may be readings of a clock that viewers share (RFC 7273).
  for (const auto& lane : lanes_) {
    if (access && seek.manner.live && first_packets) lane->keep_origin_timestamps(lane->track().ticks(epoch_));
  }
  return start_;
}

void Cursor::pass_through(std::span<Inlet* const> inlets) {
  if (inlets.size() != lanes_.size()) throw std::invalid_argument("each lane needs an inlet");
  pause();
  move_to(context_.first);
  trick_play_.reset();
  born_.reset();
  latest_ = {};
  // Should a seek follow, its timestamps begin safely after those that were passed on.
  epoch_ = kGapAfterPassing;
  for (size_t at = 0; at < lanes_.size(); ++at) {
    lanes_[at]->leave();
    lanes_[at]->forget_session_time();
    inlets[at]->pass_to(lanes_[at]->outlet().open_tap());
  }
}

std::optional<Nanos> Cursor::take_over(std::span<Inlet* const> inlets, Lane::Manner manner) {
  if (inlets.size() != lanes_.size()) throw std::invalid_argument("each lane needs an inlet");
  if (!std::ranges::all_of(inlets, &Inlet::level)) return std::nullopt;
  const auto position = inlets.front()->fill()->position();
  if (!position) return std::nullopt;

  start_ = *position;
  scale_ = 1;
  epoch_ = {};
  moved_ = finishing_ = false;
  begin_epoch(true);
  for (size_t at = 0; at < lanes_.size(); ++at) {
    const Fill& fill = *inlets[at]->fill();
    Lane& lane = *lanes_[at];
    lane.outlet().close_tap();
    lane.turn_to(inlets[at]->bitstream(), start_, inlets[at]->fill_id(), manner);
    if (const auto head = fill.head()) {
      lane.place_after(*head);
      continue;
    }
    // The track has sent nothing yet, so the viewer expects the numbers that the origin announced in RTP-Info.
    if (const auto sequence = inlets[at]->next_sequence()) lane.outlet().set_sequence(*sequence);
    if (const auto timestamp = fill.anchor().rtp_time) lane.outlet().set_timestamp(0, *timestamp);
    lane.outlet().shift_timestamps(lane.track().ticks(start_ - inlets[at]->start()));
  }
  return start_;
}

std::optional<Nanos> Cursor::switch_to(std::span<const BitstreamId> bitstreams, Nanos offset, Lane::Manner manner) {
  if (bitstreams.size() != lanes_.size()) throw std::invalid_argument("each lane needs a bitstream");
  if (trick_play_ || !lead().placed()) return std::nullopt;
  std::vector<std::optional<Alignment>> alignments;
  for (size_t at = 0; at < lanes_.size(); ++at) {
    const Lane& lane = *lanes_[at];
    alignments.push_back(lane.align_with(bitstreams[at], offset));
    if (!alignments.back() && (at == 0 || lane.outlet().packets() > 0)) return std::nullopt;
  }

  const Nanos old_zero = lead().zero();
  for (size_t at = 0; at < lanes_.size(); ++at) {
    Lane& lane = *lanes_[at];
    if (auto& alignment = alignments[at]) {
      lane.switch_to(bitstreams[at], std::move(*alignment), manner);
      continue;
    }
    // This track has sent the viewer nothing yet, so near the title's start it begins with its very first packet.
    lane.turn_to(bitstreams[at], lead().zero(), 0, manner);
    const auto first = Seeker(context_.store, lane.track(), Seeker::By::sending, false).title_start();
    if (first && !manner.live && lead().zero() < kMaxTrackLead) lane.place(first->entry);
  }
  start_ += lead().zero() - old_zero;
  stalled_ = finishing_ = false;
  worker_->pacer.wake(*this);
  return lead().zero() - old_zero;
}

void Cursor::connect(const std::shared_ptr<Conduit>& conduit, const std::vector<Carriage>& carriages) {
  if (carriages.size() != lanes_.size()) throw std::invalid_argument("each lane needs a carriage");
  const bool as_it_is = carriages.front().kind == CarriageKind::system;
  std::vector<Remuxer::Track> tracks;
  tracks.reserve(lanes_.size());
  for (size_t at = 0; at < lanes_.size(); ++at) tracks.push_back({lanes_[at]->track().format, carriages[at]});
  if (!as_it_is) remuxer_.emplace(tracks);

  move_to(context_.first);
  conduit->add_writer(*this);
  conduit->write_in_bulk();
  conduits_.push_back(conduit);
  for (size_t at = 0; at < lanes_.size(); ++at) {
    if (carriages[at].kind != CarriageKind::none) lanes_[at]->outlet().connect(conduit);
  }
  lend_remuxer();
  owes_tables_ = as_it_is;
}

void Cursor::lend_remuxer() {
  for (size_t at = 0; remuxer_ && at < lanes_.size(); ++at) {
    if (remuxer_->carries(at)) lanes_[at]->remux(*remuxer_, at);
  }
}

// A Transport Stream has no sender reports, so what they would tell of the tracks' differences goes into its times.
void Cursor::align_sound(Remuxer& remuxer) {
  const auto zero_of = [&](size_t at) {
    const auto [skew, title_zero] = wall_clocks_[at];
    return title_zero ? *title_zero + lanes_[at]->zero() : skew;
  };
  for (size_t at = 1; at < lanes_.size(); ++at) {
    const Nanos delay = zero_of(at) - zero_of(0);
    if (abs(delay) <= kMaxSoundDelay && abs(delay - remuxer.delay(at)) >= kLeastSoundShift) remuxer.delay(at) = delay;
  }
}

// Trick play and thinning read ahead in open blocks, which must not grow meanwhile. So they stay with the recorder.
void Cursor::choose_worker() {
  const bool plain = !trick_play_ && lead().thinner() == nullptr && !lead().outlet().tapped() &&
                     std::ranges::none_of(conduits_, &Conduit::shared);
  move_to(plain ? context_.least_busy(*worker_) : context_.first);
}

void Cursor::move_to(Worker& worker) {
  if (&worker == worker_) return;
  hold_worker();
  context_.hold(worker);
  for (const auto& lane : lanes_) lane->move_to(worker);
  for (const auto& conduit : conduits_) conduit->move_to(worker);
  --worker_->cursors;
  worker_ = &worker;
  ++worker.cursors;
  worker.pacer.wake(*this);
}

void Cursor::begin_epoch(bool seamless) {
  const Instant now = Clock::now();
  for (const auto& lane : lanes_) latest_ = std::max(latest_, lane->track().nanos(lane->latest_stamped()));
  if (born_) {
    epoch_ = std::max(latest_ + kSeekGap, seamless ? Nanos{} : now - *born_);
  } else {
    born_ = now;
    born_unix_ = std::chrono::system_clock::now().time_since_epoch();
  }
}

void Cursor::turn_lanes(const Seek& seek, bool at_start) {
  for (size_t at = 0; at < lanes_.size(); ++at) {
    // Sound at another speed would be noise.
    const bool heard = at == 0 || seek.scale == 1;
    Lane& lane = *lanes_[at];
    if (remuxer_) remuxer_->restart(at);
    lane.turn_to(heard ? seek.bitstreams[at] : 0, start_, seek.awaits, seek.manner);
    if (at == 0 || !at_start) continue;
    if (const auto first = Seeker(context_.store, lane.track(), seek.by, false).title_start()) lane.place(first->entry);
  }
}

void Cursor::play(const MediaClock::Settings& pacing, std::optional<Nanos> length, bool pause_point) {
  // If any of these still holds, it is posted again.
  context_.events.withdraw(handle_, {EventKind::stalled, EventKind::ended, EventKind::reached});
  choose_worker();
  if (remuxer_) align_sound(*remuxer_);
  const Instant now = Clock::now();
  // A system stream's tables come a little before the key picture where the play begins, and keep their distance.
  const bool lead_in = !moved_ && !trick_play_ && lead().track().system() && lead().look() == Ahead::packet;
  const Nanos first =
      lead_in ? std::clamp(lead().track().nanos(lead().next_time()), -kMaxLeadIn, Nanos{}) : play_time();
  if (std::exchange(owes_tables_, false)) lead().send_tables(lead().track().ticks(epoch_));
  clock_.start(pacing, first, now);
  length_ = length;
  pause_point_ = pause_point;
  state_ = State::playing;
  blocked_ = lead_chasing_ = stalled_ = false;
  paid_until_ = now;
  report_due_ = now + kFirstReportDelay;
  worker_->pacer.wake(*this);
}

void Cursor::set_quality(double bytes_per_second, uint8_t layers) {
  lead().set_quality(bytes_per_second, layers);
  if (lead().thinner() != nullptr) move_to(context_.first);
}

void Cursor::pause() {
  state_ = State::paused;
  for (const auto& lane : lanes_) lane->stop_chasing();
  leave();
}

void Cursor::finish() {
  finishing_ = true;
  worker_->pacer.wake(*this);
}

Nanos Cursor::play_time() {
  if (!moved_) return {};
  if (trick_play_) return trick_play_->distance();
  return lead().look() == Ahead::packet ? lead().track().nanos(lead().next_time()) : lead().last_time();
}

Nanos Cursor::position() { return trick_play_ ? trick_play_->position() : start_ + play_time(); }

Cursor::Numbers Cursor::numbers(size_t lane) {
  const Track& track = lanes_.at(lane)->track();
  const Outlet& outlet = lanes_.at(lane)->outlet();
  return {outlet.sequence(), outlet.timestamp(track.ticks(epoch_) + track.ticks(session_time(play_time()) - epoch_))};
}

}  // namespace ramreel
