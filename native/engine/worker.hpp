#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <unordered_map>

#include "engine/audience.hpp"
#include "engine/remuxer.hpp"
#include "os/poller.hpp"
#include "port/inbox.hpp"
#include "port/outbox.hpp"

namespace ramreel {

// One thread's share of the viewers, with timers, sockets and ports of its own. Its lock is its own too: the thread
// takes it for each turn, and between turns another thread may borrow the worker.
class Worker {
 public:
  Worker(bool packet_port, const std::atomic<uint32_t>& route_changes);

  // The thread's loop, until `stop`. `after_step` is called whenever the sockets or the timers have been served.
  void work(const std::function<void()>& after_step);
  void stop();
  // A suspended worker reads no socket and runs no timer. Both methods need its lock.
  void set_suspended(bool suspended);
  bool suspended() const { return suspended_; }

  // Asks the thread to cut its turn short. Asking all workers before borrowing any lets their turns end together.
  void ask() { wanted_ = true; }
  void borrow();
  void give_back();

  // Both need the first worker's lock as well as this one's.
  Audience& subscribe(BitstreamId bitstream, Subscriber& subscriber);
  void unsubscribe(BitstreamId bitstream, Subscriber& subscriber);
  // These two need only the first worker's lock. Null if nobody here reads the bitstream.
  Audience* audience_of(BitstreamId bitstream);
  void post_change(Audience& audience);

  Poller poller;
  Pacer pacer{Clock::now()};
  Inbox inbox;
  Outbox outbox;
  RemuxedPictures remuxed_pictures;
  Remuxer::Workspace remux_workspace;
  size_t cursors = 0;

 private:
  void tell_of_changes();
  // Returns whether a socket is ready.
  bool sleep(std::optional<Instant> until) const;
  void wake() const;

  std::unordered_map<BitstreamId, Audience> audiences_;
  std::atomic<Audience*> changed_ = nullptr;  // A list of those that have yet to be told.

  std::mutex mutex_;
  std::atomic<bool> wanted_ = false;
  std::atomic<bool> stopping_ = false;
  bool suspended_ = false;
  std::optional<Instant> sleeps_until_;
  Descriptor alarm_;
};

}  // namespace ramreel
