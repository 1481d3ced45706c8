// A cursor's turn on its worker: it sends what is due, and says when it is to run again.
#include <algorithm>
#include <cmath>
#include <limits>

#include "engine/cursor.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;
using Ahead = Lane::Ahead;

constexpr Nanos kCongestionRetry = 10ms;
constexpr Nanos kCongestionNotice = 500ms;
constexpr Nanos kBurstGap = 1ms;
// At a write head, packets gather for two bursts' time. Over UDP that is kept under one frame's time.
constexpr Nanos kMaxGathering = 38ms;
// One write to a connection holds this many times the packets of a burst of datagrams.
constexpr size_t kBurstsPerWrite = 2;
// Players on HTTP buffer seconds of media, so they are sent this many times as much at once as those on RTSP.
constexpr size_t kPlainBurstFactor = 3;
// How far one track may run ahead of the others when the play is not paced.
constexpr Nanos kAbreast = 100ms;
constexpr Ticks kNever = std::numeric_limits<Ticks>::max();
constexpr Nanos kMaxCatchUp = 1s;
// A reader who keeps to real time may still take this much at once.
constexpr Nanos kMaxUnusedTime = 2s;
constexpr Nanos kReportInterval = 2500ms;
// Players stop reading at BYE, which travels to another socket and could overtake the last packets.
constexpr Nanos kGoodbyeDelay = 200ms;

Nanos divided(Nanos time, double by) { return Nanos{std::llround(static_cast<double>(time.count()) / by)}; }

}  // namespace

// A paced viewer's clock says when it goes on. Any other is sent more as soon as it has taken the last.
void Cursor::on_drained() {
  if (state_ == State::playing && clock_.unpaced()) worker_->pacer.wake(*this);
}

void Cursor::prefetch() const {
  __builtin_prefetch(lanes_.data());
  forecast_.prefetch();
}

void Cursor::finish_closing(Instant now) {
  // The end of a plain stream is the end of its connection, which must not come before the last of the backlog.
  if (std::ranges::any_of(conduits_, &Conduit::congested) && lead().outlet().plain())
    report_due_ = now + kCongestionRetry;
  if (now < report_due_) return worker_->pacer.schedule(*this, report_due_);
  report(now, closing_for_ == EventKind::ended || !pause_point_);
  state_ = State::paused;
  context_.events.post({closing_for_, handle_});
}

void Cursor::run(Instant now) {
  if (state_ == State::closing) return finish_closing(now);
  if (state_ != State::playing) return;

  const auto [time_before, bytes_before] = std::pair(lead().last_time(), lead().outlet().bytes_with_headers());
  const Outlook outlook = trick_play_ ? advance_trick_play(now) : advance_lanes(now);
  if (lead().outlet().plain() && !conduits_.empty())
    count_surplus(now, lead().last_time() - time_before, lead().outlet().bytes_with_headers() - bytes_before);
  if (!outlook.open) return close(now, outlook.reached ? EventKind::reached : EventKind::ended);
  if (outlook.stalled && !stalled_) context_.events.post({EventKind::stalled, handle_});
  stalled_ = outlook.stalled;
  if (now >= report_due_) {
    if (remuxer_) align_sound(*remuxer_);
    if (moved_) report(now, false);
    report_due_ = now + (moved_ ? kReportInterval : kFirstReportDelay);
  }
  const Instant next = std::min(outlook.next, report_due_);
  const Nanos gathering = lead().outlet().streams() ? burst_time() : std::min(2 * burst_time(), kMaxGathering);
  for (const auto& lane : lanes_) lane->gather_until(std::min(next, now + gathering));
  // The next burst may begin a little sooner, and is then that much shorter. A short wait is a gap inside a burst.
  if (next > now + std::max(context_.burst_time, kCongestionRetry))
    return worker_->pacer.gather(*this, next, context_.burst_time / Pacer::kGathersPerBurst);
  worker_->pacer.schedule(*this, next);
}

// A fast reader takes all the time that is left, and gives it up to others. So that time is no sign of a full worker.
void Cursor::count_surplus(Instant now, Nanos media_time, uint64_t bytes) {
  paid_until_ = std::max(paid_until_, now - kMaxUnusedTime);
  const Nanos due = std::clamp(now - paid_until_, Nanos{}, std::max(media_time, Nanos{}));
  paid_until_ += due;
  if (due < media_time) worker_->outbox.count_surplus(bytes - bytes * due.count() / media_time.count());
}

Cursor::Outlook Cursor::advance_lanes(Instant now) {
  if (Thinner* thinner = lead().thinner()) {
    uint64_t others = 0;
    for (const auto& lane : std::span(lanes_).subspan(1)) others += lane->outlet().bytes_with_headers();
    thinner->count(lead().outlet().bytes_with_headers(), others);
  }
  Nanos hold = Nanos::max();
  for (const auto& lane : lanes_) {
    if (lane->look() == Ahead::unplaced) lane->find(clock_.media_at(now));
    if (lane->look() == Ahead::stalled && !finishing_) hold = std::min(hold, lane->last_time() + kMaxTrackLead);
  }
  Outlook outlook;
  if (clock_.unpaced() && lanes_.size() > 1) {
    advance_abreast(now, hold, outlook);
  } else {
    for (const auto& lane : lanes_) advance(*lane, now, hold, outlook);
  }
  forecast_ = lead().forecast();
  return outlook;
}

// With no clock to keep them together, the first lane would take all of a slow connection.
void Cursor::advance_abreast(Instant now, Nanos hold, Outlook& outlook) {
  for (const auto& lane : lanes_) {
    if (lane->look() == Ahead::packet) hold = std::min(hold, lane->track().nanos(lane->next_time()) + kAbreast);
  }
  for (const auto& lane : lanes_) {
    const uint64_t before = lane->outlet().bytes_with_headers();
    advance(*lane, now, hold, outlook);
    if (lane->outlet().bytes_with_headers() != before) outlook.resume_at(now);
  }
}

void Cursor::advance(Lane& lane, Instant now, Nanos hold, Outlook& outlook) {
  const Track& track = lane.track();
  const Ticks epoch = track.ticks(epoch_);
  const Ticks held_from = hold == Nanos::max() ? kNever : track.ticks(hold);
  const Ticks end = length_ ? track.ticks(*length_) : kNever;
  const Instant after_burst = now + (clock_.unpaced() ? Nanos{} : kBurstGap);
  const size_t most_packets = packets_at_once(lane.outlet());
  Ticks due = due_by(track, now);

  Ahead ahead = lane.look();
  for (size_t sent = 0; ahead == Ahead::packet; ahead = lane.look(), ++sent) {
    const Ticks time = lane.next_time();
    if (time >= end) {
      outlook.reached = true;
      return;
    }
    if (time > held_from) break;
    if (&lane == &lead() && slip(time, due, now)) due = due_by(track, now);
    const bool early = time > due && !(lead_chasing_ && lane.chasing());
    if (early) return outlook.resume_at(clock_.due(track.nanos(time)));
    if (lane.outlet().congested()) return wait_for_viewer(lane, now, outlook);
    if (sent == most_packets || lane.outlet().full()) return outlook.resume_at(after_burst);
    if (lane.thinner() != nullptr) {
      if (spaced_until_ > now + context_.burst_time) return outlook.resume_at(spaced_until_);
      spaced_until_ = std::max(spaced_until_, now) + divided(lane.spacing(), clock_.pace());
    }
    lane.send(epoch, scale_);
    moved_ = true;
  }
  wait(lane, ahead, outlook);
}

size_t Cursor::packets_at_once(const Outlet& outlet) const {
  return context_.burst_packets * (outlet.streams() ? kBurstsPerWrite : 1) * (outlet.plain() ? kPlainBurstFactor : 1);
}

Ticks Cursor::due_by(const Track& track, Instant now) const {
  return clock_.unpaced() ? kNever : track.ticks(clock_.media_at(now + burst_time()));
}

// A write to a connection costs much more than a burst of datagrams, and TCP sets its own pace on the wire.
Nanos Cursor::burst_time() const {
  if (lead().outlet().plain()) return context_.stream_burst_time * static_cast<int>(kPlainBurstFactor);
  return lead().outlet().streams() ? context_.stream_burst_time : context_.burst_time;
}

// At a write head, packets go on as they come, as they would with no cache. After any wait the clock slips, rather
// than make up the time in one burst. Returns whether it has moved to the lead's next packet.
bool Cursor::slip(Ticks time, Ticks due, Instant now) {
  lead_chasing_ = lead().chasing() && !clock_.slow();
  const bool late = std::exchange(blocked_, false) && time < due;
  if (!lead_chasing_ && !late) return false;
  clock_.align(lead().track().nanos(time), now);
  return true;
}

// A viewer on TCP that falls behind may make up a little, to refill its buffer. More would drive its tracks apart.
void Cursor::wait_for_viewer(Lane& lane, Instant now, Outlook& outlook) {
  lane.stop_chasing();
  const Nanos time = lane.track().nanos(lane.next_time());
  if (std::max(clock_.due(time), congested_at_) < now - kCongestionNotice) {
    congested_at_ = now;
    context_.events.post({EventKind::congested, handle_});
  }
  if (clock_.due(time) < now - kMaxCatchUp) clock_.align(time, now - kMaxCatchUp);
  outlook.resume_at(now + (clock_.unpaced() ? kCongestionNotice : kCongestionRetry));
}

void Cursor::wait(const Lane& lane, Ahead ahead, Outlook& outlook) {
  const bool leads = &lane == &lead();
  // A track that has shown nothing by the time the lead ends has nothing to show.
  const bool dead = ahead == Ahead::stalled || ahead == Ahead::unplaced;
  if (ahead == Ahead::ended || (dead && finishing_) || (ahead == Ahead::unplaced && !leads)) return;
  outlook.open = true;
  outlook.stalled |= ahead == Ahead::stalled;
  blocked_ |= leads;
}

Cursor::Outlook Cursor::advance_trick_play(Instant now) {
  const Ahead ahead = trick_play_->look();
  if (ahead != Ahead::packet) return {.stalled = true, .open = ahead != Ahead::ended && !finishing_};
  const Nanos distance = trick_play_->distance();
  if (length_ && distance >= *length_) return {.reached = true};
  if (now < clock_.due(distance)) return {.next = clock_.due(distance), .open = true};
  if (lead().outlet().full()) return {.next = now + kCongestionRetry, .open = true};
  latest_ = session_time(distance);
  trick_play_->send(lead().track().ticks(latest_));
  moved_ = true;
  return {.next = now + kBurstGap, .open = true};
}

void Cursor::close(Instant now, EventKind why) {
  state_ = State::closing;
  closing_for_ = why;
  report_due_ = now + (lead().outlet().reports() ? kGoodbyeDelay : Nanos{});
  worker_->pacer.schedule(*this, report_due_);
}

// One moment is told for all tracks, on one fixed line from session time to wall time. So reports never disagree.
void Cursor::report(Instant now, bool goodbye) {
  const Nanos played = blocked_ || clock_.unpaced() ? lead().last_time() : clock_.media_at(now);
  const Nanos time = session_time(played);
  for (size_t at = 0; at < lanes_.size(); ++at) {
    Lane& lane = *lanes_[at];
    const auto [skew, title_zero] = wall_clocks_[at];
    const Nanos date = title_zero && scale_ == 1 ? *title_zero + lane.zero() + played : born_unix_ + time + skew;
    lane.outlet().report(cname_, date, lane.track().ticks(time), goodbye);
  }
}

Nanos Cursor::session_time(Nanos play_time) const { return epoch_ + divided(play_time, std::abs(scale_)); }

}  // namespace ramreel
