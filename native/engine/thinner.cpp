#include "engine/thinner.hpp"

#include <algorithm>

#include "engine/elementary_thinner.hpp"
#include "engine/transport_thinner.hpp"

namespace ramreel {
namespace {

constexpr Nanos kWindowTime = std::chrono::seconds(1);
// Of a second's bytes.
constexpr double kMaxCredit = 0.1;
constexpr double kSpreadingMargin = 1.25;

}  // namespace

std::unique_ptr<Thinner> Thinner::make(Store& store, const Track& track) {
  switch (track.format.codec) {
    case Codec::h264:
    case Codec::h265:
    case Codec::mpeg4_visual:
    case Codec::mpeg2_video: return std::make_unique<ElementaryThinner>(store, track);
    case Codec::system: return std::make_unique<TransportThinner>(store, track);
    default: return nullptr;
  }
}

Thinner::Thinner(Store& store, const Track& track) : store_(store), track_(track), window_(track.ticks(kWindowTime)) {}

void Thinner::count(uint64_t own, uint64_t others) {
  sent_ = own + others;
  others_ = others;
  if (fresh_) others_counted_ = others;
}

void Thinner::restart(bool at_access) {
  window_.clear();
  at_ = 0;
  current_.reset();
  metered_from_.reset();
  intact_ = at_access ? kAllLayers : 1;
  key_pts_ = kLongAgo;
  credit_ = 0;
  others_counted_ = others_;
  fresh_ = awaits_fill_ = false;
  pressed_ = !at_access;
}

bool Thinner::enter(const Walker& walker, const Record& record, std::optional<Ticks> pts) {
  awaits_fill_ = false;
  if (upcoming() == nullptr || upcoming()->pts != pts.value_or(upcoming()->pts)) {
    const Ticks send = walker.base() + record.send;
    if (!can_see(walker, send + window_.length())) {
      pressed_ = pressed_ || walker.block().thin() || ceiling_ != kAllLayers || !within_rate(send);
      awaits_fill_ = pressed_;
      if (pressed_) return false;
      current_ = Frame{pts.value_or(0)};
      others_counted_ = others_;
      fresh_ = false;
      return true;
    }
    plan(walker);
  }
  note(window_.frames()[at_++]);
  return true;
}

bool Thinner::can_see(const Walker& walker, Ticks until) const {
  const Ticks end = walker.zero() + until;
  const Block* last = &walker.block();
  while (last->to() <= end && walker.crosses(*last)) last = store_.next(*last);
  return last->to() > end || last->writer == 0;
}

bool Thinner::within_rate(Ticks send) {
  if (!metered_from_ || send - *metered_from_ >= window_.length()) {
    metered_from_ = send;
    sent_before_ = sent_;
  }
  return static_cast<double>(sent_ - sent_before_) <= rate_;
}

void Thinner::plan(const Walker& walker) {
  Walker scout = walker.copy();
  window_.clear();
  at_ = 0;
  const bool understood = gather(scout, window_);
  if (!window_.closed() && scout.block().writer != 0) window_.give_back();
  // The rest of a frame at a dead end will not come, if the way on is a crossing.
  if (!window_.closed() && (scout.block().thin() || scout.takes_thin()) && !scout.block().last &&
      !window_.last().marked)
    window_.last().held = 0;
  if (std::exchange(fresh_, false)) window_.frames().front().grade.layer = 0;
  drop_orphans();

  const double seconds = std::chrono::duration<double>(track_.nanos(window_.duration())).count();
  double excess = static_cast<double>(others_ - std::exchange(others_counted_, others_)) - credit_ - rate_ * seconds;
  for (const Frame& frame : window_.frames()) excess += frame.kept_bytes + (frame.dropped ? 0 : frame.bytes);
  if (excess > 0 && understood) excess = choose_drops(window_.frames(), excess);
  credit_ = std::clamp(-excess, -kMaxCredit * rate_, kMaxCredit * rate_);

  double bytes = 0;
  for (const Frame& frame : window_.frames()) bytes += frame.kept_bytes + (frame.dropped ? 0 : frame.bytes);
  // A system stream's packets have times of their own, which its clock references tell.
  const bool spreads = seconds > 0 && !track_.system();
  spreading_rate_ = spreads ? std::max(rate_, kSpreadingMargin * bytes / seconds) : kNoLimit;
}

void Thinner::drop_orphans() {
  const Frame& first = window_.frames().front();
  const bool keyed = first.grade.kind == FrameKind::key;
  uint8_t intact = keyed ? kAllLayers : intact_;
  for (Frame& frame : window_.frames()) {
    frame.held = std::min(frame.held, ceiling_);
    intact = std::min(intact, frame.held);
    // In an open group, what is shown before the key frame refers to the group before.
    const uint8_t limit = keyed && frame.pts < first.pts ? std::min(intact, intact_) : intact;
    // A delimiter whose picture has been peeled off would mislead a decoder.
    frame.dropped = frame.grade.picture() ? frame.grade.layer >= limit : frame.held != kAllLayers;
  }
}

void Thinner::note(const Frame& frame) {
  current_ = frame;
  if (frame.grade.kind == FrameKind::key) {
    intact_ = kAllLayers;
    key_pts_ = frame.pts;
  }
  intact_ = std::min(intact_, frame.held);
  // What is shown before its key frame is referred to by nothing that is shown after it.
  const bool referred_to = frame.grade.picture() && frame.grade.kind != FrameKind::disposable && frame.pts >= key_pts_;
  if (frame.dropped && referred_to) intact_ = std::min(intact_, frame.grade.layer);
  pressed_ = pressed_ || frame.dropped || intact_ != kAllLayers;
  frames_ += frame.grade.picture();
  dropped_frames_ += frame.grade.picture() && frame.dropped;
}

}  // namespace ramreel
