#include "engine/worker.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>

namespace ramreel {

Worker::Worker(bool packet_port, const std::atomic<uint32_t>& route_changes)
    : outbox(packet_port ? std::make_unique<PacketPort>() : nullptr, route_changes),
      alarm_(checked(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "eventfd")) {}

void Worker::work(const std::function<void()>& after_step) {
  for (bool ready = true; !stopping_;) {
    std::unique_lock lock(mutex_);
    if (suspended_) {
      lock.unlock();
      pollfd alarm{alarm_.get(), POLLIN, 0};
      eventfd_t count = 0;
      if (poll(&alarm, 1, -1) == 1) eventfd_read(alarm_.get(), &count);
      ready = true;
      continue;
    }
    const Instant now = Clock::now();
    if (ready) poller.dispatch(now);  // Receive and record.
    after_step();
    tell_of_changes();
    pacer.run(now, wanted_);  // Advance cursors.
    after_step();
    outbox.flush();  // Send.
    const auto until = sleeps_until_ = pacer.next_due();
    lock.unlock();

    // A busy worker would win the lock back every time.
    wanted_.wait(true);
    ready = (until && *until <= now) || sleep(until);
  }
}

void Worker::stop() {
  stopping_ = true;
  wake();
}

void Worker::set_suspended(bool suspended) {
  suspended_ = suspended;
  wake();
}

bool Worker::sleep(std::optional<Instant> until) const {
  std::array<pollfd, 2> waits{{{poller.descriptor(), POLLIN, 0}, {alarm_.get(), POLLIN, 0}}};
  const int64_t nanos = until ? std::max(Nanos{}, *until - Clock::now()).count() : 0;
  const timespec timeout{nanos / 1'000'000'000, nanos % 1'000'000'000};
  ppoll(waits.data(), waits.size(), until ? &timeout : nullptr, nullptr);
  eventfd_t count = 0;
  if (waits[1].revents != 0) eventfd_read(alarm_.get(), &count);
  return waits[0].revents != 0;
}

void Worker::wake() const { eventfd_write(alarm_.get(), 1); }

void Worker::borrow() {
  ask();
  mutex_.lock();
  wanted_ = false;
  wanted_.notify_one();
}

void Worker::give_back() {
  outbox.flush();
  const bool sooner = pacer.take_soonest() < sleeps_until_.value_or(Instant::max());
  mutex_.unlock();
  if (sooner) wake();
}

Audience& Worker::subscribe(BitstreamId bitstream, Subscriber& subscriber) {
  Audience& audience = audiences_[bitstream];
  audience.join(subscriber);
  return audience;
}

void Worker::unsubscribe(BitstreamId bitstream, Subscriber& subscriber) {
  Audience& audience = audiences_.at(bitstream);
  audience.part(subscriber);
  if (!audience.empty()) return;
  tell_of_changes();  // The audience may be on that list.
  audiences_.erase(bitstream);
}

Audience* Worker::audience_of(BitstreamId bitstream) {
  const auto found = audiences_.find(bitstream);
  return found == audiences_.end() ? nullptr : &found->second;
}

void Worker::post_change(Audience& audience) {
  Audience* others = changed_;
  do {
    audience.next_changed_ = others;
  } while (!changed_.compare_exchange_weak(others, &audience));
  if (others == nullptr) wake();
}

void Worker::tell_of_changes() {
  if (changed_ == nullptr) return;
  for (Audience* audience = changed_.exchange(nullptr); audience != nullptr;)
    std::exchange(audience, audience->next_changed_)->tell_of_change();
}

}  // namespace ramreel
