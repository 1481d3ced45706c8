#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <optional>
#include <utility>

#include "media/timeline.hpp"

namespace ramreel {

// A member of a circular list, which leaves the list when it dies.
class Ring {
 public:
  Ring() = default;
  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;
  ~Ring() { leave(); }

  bool alone() const { return next_ == this; }
  Ring& next() const { return *next_; }
  void leave();
  void append(Ring& member);
  // Moves all of another list's members to the end of this one, without visiting them.
  void take_all(Ring& other);

 private:
  Ring* previous_ = this;
  Ring* next_ = this;
};

// Work that the pacer runs at a set time. It may be run early, so it checks for itself what is due.
class Task : public Ring {
 public:
  virtual ~Task() = default;
  virtual void run(Instant now) = 0;
  // Called while the task before this one has yet to run, so that memory is fetched in that time.
  virtual void prefetch() const {}
};

// A timing wheel: scheduling and running cost the same for ten viewers or ten thousand.
class Pacer {
 public:
  using Slot = std::chrono::milliseconds;
  // More would make one burst on the link out of many viewers' packets.
  static constexpr uint8_t kMaxGathered = 32;

  // A burst may begin this much of its length early.
  static constexpr int kGathersPerBurst = 4;

  explicit Pacer(Instant now) : current_(std::chrono::floor<Slot>(now.time_since_epoch())) {}

  void schedule(Task& task, Instant when);
  // For a task that may run up to `slack` early. Such tasks share a slot while it has room, since with few viewers
  // waking up costs more than sending.
  void gather(Task& task, Instant when, Nanos slack);
  void wake(Task& task) { put(task, current_); }

  // Runs each task that is due, once. While `hurry` is set it returns early, and the rest go first next time.
  void run(Instant now, const std::atomic<bool>& hurry = false);
  std::optional<Instant> next_due() const;
  // The earliest time that a task has been given since the last call of this or of `run`.
  Instant take_soonest() { return std::exchange(soonest_, Instant::max()); }

 private:
  static constexpr size_t kSlots = 1024;
  static constexpr size_t kLeastTasksPerRun = 16;
  static constexpr size_t kTaskBytes = 256;  // About what a cursor takes.

  static size_t index(Slot time) { return static_cast<size_t>(time.count()) % kSlots; }
  Ring& slot(Slot time) { return slots_[index(time)]; }
  void put(Task& task, Slot time) {
    slot(time).append(task);
    soonest_ = std::min(soonest_, Instant(time));
  }

  std::array<Ring, kSlots> slots_;
  std::array<uint8_t, kSlots> gathered_{};
  Ring due_;
  Slot current_;
  Instant soonest_ = Instant::max();
};

}  // namespace ramreel
