#include "engine/reorder.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "packet/rtp.hpp"

namespace ramreel {

void Reorder::restart(std::optional<uint16_t> announced, Instant stale_until) {
  held_.assign(kWindow, {});
  if (!pool_) pool_ = make_sparse_buffer<kPoolBytes>();
  held_count_ = pool_used_ = 0;
  expected_ = announced;
  ssrc_.reset();
  stale_until_ = stale_until;
}

void Reorder::take(Bytes packet, uint8_t traffic_class, Instant now) {
  const uint16_t sequence = rtp_sequence(packet);
  const int64_t ahead = distance<16>(expected_.value_or(sequence), sequence);
  if (!ssrc_) {
    if (ahead < 0 && ahead > -kMaxJump && now < stale_until_) return;
    // Otherwise the announcement was wrong.
    if (!expected_ || ahead < 0 || ahead > kMaxJump) expected_ = sequence;
  } else if (rtp_ssrc(packet) != ssrc_ || std::abs(ahead) > kMaxJump) {
    begin(sequence);
  } else if (ahead < 0) {
    ++totals_.duplicates;
    return;
  }
  ssrc_ = rtp_ssrc(packet);

  while (sequence != expected_) {
    if (hold(packet, traffic_class, now)) return;
    if (held_count_ > 0) {
      skip_gap();
      if (distance<16>(*expected_, sequence) < 0) return;
    } else {
      const auto count = static_cast<uint16_t>(sequence - *expected_);
      totals_.lost += count;
      sink_.on_loss(count);
      expected_ = sequence;
    }
  }
  if (held_count_ > 0) ++totals_.reordered;
  sink_.on_packet(packet, traffic_class);
  ++*expected_;
  deliver_held();
}

void Reorder::begin(uint16_t sequence) {
  while (held_count_ > 0) skip_gap();
  sink_.on_loss(0);
  expected_ = sequence;
}

bool Reorder::hold(Bytes packet, uint8_t traffic_class, Instant now) {
  const uint16_t sequence = rtp_sequence(packet);
  if (static_cast<uint16_t>(sequence - *expected_) >= kWindow) return false;
  Held& slot = held_[sequence % kWindow];
  if (!slot.packet.empty()) {
    ++totals_.duplicates;
    return true;
  }
  if (packet.size() > kPoolBytes - pool_used_) return false;
  uint8_t* copy = pool_->data() + pool_used_;
  std::ranges::copy(packet, copy);
  pool_used_ += packet.size();
  slot = {{copy, packet.size()}, traffic_class, now};
  if (held_count_++ == 0) waiting_since_ = now;
  return true;
}

void Reorder::deliver_held() {
  if (held_count_ == 0) return;
  const size_t before = held_count_;
  for (; !held_[*expected_ % kWindow].packet.empty(); ++*expected_, --held_count_) {
    const Held next = std::exchange(held_[*expected_ % kWindow], {});
    sink_.on_packet(next.packet, next.traffic_class);
  }
  if (held_count_ == 0) pool_used_ = 0;
  if (held_count_ == 0 || held_count_ == before) return;
  // The next gap has been open since the earliest packet behind it came.
  waiting_since_ = Instant::max();
  for (const Held& held : held_) {
    if (!held.packet.empty()) waiting_since_ = std::min(waiting_since_, held.since);
  }
}

void Reorder::skip_gap() {
  uint32_t count = 0;
  for (; held_[*expected_ % kWindow].packet.empty(); ++*expected_) ++count;
  totals_.lost += count;
  sink_.on_loss(count);
  deliver_held();
}

void Reorder::expire(Instant now) {
  while (held_count_ > 0 && now - waiting_since_ >= kPatience) skip_gap();
}

std::optional<Instant> Reorder::deadline() const {
  if (held_count_ == 0) return std::nullopt;
  return waiting_since_ + kPatience;
}

}  // namespace ramreel
