#include "engine/pacer.hpp"

#include <algorithm>

#include "os/prefetch.hpp"

namespace ramreel {

void Ring::leave() {
  previous_->next_ = next_;
  next_->previous_ = previous_;
  previous_ = next_ = this;
}

void Ring::append(Ring& member) {
  member.leave();
  member.previous_ = previous_;
  member.next_ = this;
  previous_->next_ = &member;
  previous_ = &member;
}

void Ring::take_all(Ring& other) {
  if (other.alone()) return;
  other.next_->previous_ = previous_;
  other.previous_->next_ = this;
  previous_->next_ = other.next_;
  previous_ = other.previous_;
  other.previous_ = other.next_ = &other;
}

void Pacer::schedule(Task& task, Instant when) {
  put(task, std::clamp(std::chrono::ceil<Slot>(when.time_since_epoch()), current_, current_ + Slot{kSlots - 1}));
}

void Pacer::gather(Task& task, Instant when, Nanos slack) {
  const Slot grain = std::max(Slot{1}, std::chrono::floor<Slot>(slack));
  const Slot time = std::chrono::floor<Slot>(when.time_since_epoch()) / grain * grain;
  if (time <= current_ || time >= current_ + Slot{kSlots} || gathered_[index(time)] == kMaxGathered)
    return schedule(task, when);
  ++gathered_[index(time)];
  put(task, time);
}

void Pacer::run(Instant now, const std::atomic<bool>& hurry) {
  const Slot until = std::chrono::floor<Slot>(now.time_since_epoch());
  for (Slot time = current_; time <= std::min(until, current_ + Slot{kSlots - 1}); ++time) {
    due_.take_all(slot(time));
    gathered_[index(time)] = 0;
  }
  current_ = until;
  for (size_t ran = 0; !due_.alone() && (ran < kLeastTasksPerRun || !hurry.load(std::memory_order_relaxed)); ++ran) {
    auto& task = static_cast<Task&>(due_.next());
    task.leave();
    if (!due_.alone()) {
      static_cast<Task&>(due_.next()).prefetch();
      prefetch_bytes(&due_.next().next(), kTaskBytes);
    }
    task.run(now);
  }
  soonest_ = Instant::max();
}

std::optional<Instant> Pacer::next_due() const {
  if (!due_.alone()) return Instant(current_);
  for (Slot time = current_; time < current_ + Slot{kSlots}; ++time) {
    if (!slots_[index(time)].alone()) return Instant(time);
  }
  return std::nullopt;
}

}  // namespace ramreel
