#include "engine/trick_play.hpp"

#include <algorithm>
#include <cmath>

namespace ramreel {
namespace {

// Key pictures are large, so ten a second is about the title's own bit rate.
constexpr Nanos kLeastPictureInterval = std::chrono::milliseconds(100);
constexpr size_t kDatagramBytes = 7 * 188;

}  // namespace

TrickPlay::TrickPlay(Context& context, Lane& lane, double scale, bool live)
    : context_(context),
      lane_(lane),
      track_(lane.track()),
      seeker_(context.store, track_, Seeker::By::presentation, live),
      forward_(scale > 0),
      speed_(std::abs(scale)),
      buffer_(track_.system() ? make_sparse_buffer<kMaxPictureBytes>() : nullptr) {}

void TrickPlay::begin_at(const Access& start) {
  first_pts_ = start.pts;
  first_clock_ = advance_clock(start.stamp.value_or(0), -kKeyPictureDelay);
  picture_ = start;
  pin_ = Pin(context_.store, *start.entry.block);
}

Lane::Ahead TrickPlay::look() {
  const Ticks step = std::llround(static_cast<double>(track_.ticks(kLeastPictureInterval)) * speed_);
  while (packets_left_ == 0 && bytes_left_.empty()) {
    std::optional<Access> next = picture_;
    if (!fresh_)
      next = forward_ ? seeker_.after(*pin_, picture_.pts + step) : seeker_.before(*pin_, picture_.pts - step);
    if (!next) return edge();
    if (load(*next) == Load::unfinished && forward_) return edge();
    fresh_ = false;
    picture_ = *next;
    pin_ = Pin(context_.store, *picture_.entry.block);
  }
  return Lane::Ahead::packet;
}

Lane::Ahead TrickPlay::edge() const {
  if (!forward_) return context_.store.head_of_run(*pin_).first ? Lane::Ahead::ended : Lane::Ahead::stalled;
  return context_.store.tail_of_run(*pin_).last ? Lane::Ahead::ended : Lane::Ahead::stalled;
}

TrickPlay::Load TrickPlay::load(const Access& access) {
  packets_.emplace(context_.store, access.entry, access.entry.block->base);
  return track_.system() ? cut_picture(access) : count_packets(access);
}

TrickPlay::Load TrickPlay::count_packets(const Access& access) {
  Walker scout(context_.store, access.entry, access.entry.block->base);
  size_t count = 0;
  bool begun = false;
  for (; const Record* record = scout.peek(); scout.pass_record(), ++count) {
    const bool in_picture = scout.base() + record->pts == access.pts;
    if (begun && !in_picture) break;
    begun |= in_picture;
  }
  if (scout.peek() == nullptr && !scout.block().last) return Load::unfinished;
  packets_left_ = count;
  return Load::ready;
}

TrickPlay::Load TrickPlay::cut_picture(const Access& access) {
  // The last picture may still be in the outbox.
  context_.first.outbox.flush();
  // Restamped, so that a player which follows the stream's clock shows the pictures as they come.
  const auto elapsed = static_cast<Ticks>(static_cast<double>(std::abs(access.pts - first_pts_)) / speed_);
  cutter_.start(*buffer_, advance_clock(first_clock_, elapsed));
  Walker scout(context_.store, access.entry, 0);
  for (; const Record* record = scout.peek(); scout.pass_record()) {
    if (cutter_.feed(record->media().subspan(scout.skip()))) break;
  }
  const bool cut_short = scout.peek() == nullptr && !scout.block().last;
  bytes_left_ = cutter_.finish();
  if (!bytes_left_.empty()) return Load::ready;
  return cut_short ? Load::unfinished : Load::unusable;
}

void TrickPlay::send(Ticks time) {
  lane_.set_last_access(picture_);
  for (size_t sent = 0; sent < context_.burst_packets && (packets_left_ > 0 || !bytes_left_.empty()); ++sent) {
    const Record* record = packets_ ? packets_->peek() : nullptr;
    if (record == nullptr) {
      // Evicted since it was counted.
      packets_left_ = 0;
      bytes_left_ = {};
    } else if (track_.system()) {
      const size_t size = std::min(kDatagramBytes, bytes_left_.size());
      lane_.outlet().send(*record, bytes_left_.first(size), time);
      bytes_left_ = bytes_left_.subspan(size);
    } else {
      lane_.outlet().send(*record, time);
      packets_->pass_record();
      --packets_left_;
    }
  }
}

}  // namespace ramreel
