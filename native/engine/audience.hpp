#pragma once

#include <atomic>
#include <utility>

#include "engine/pacer.hpp"
#include "store/block.hpp"

namespace ramreel {

// Someone who reads a bitstream, and wants to hear from its fills.
class Subscriber : public Ring {
 public:
  virtual ~Subscriber() = default;
  // The bitstream has changed since the subscriber began to wait. `in_crowd` says that several others read it too.
  virtual void on_change(bool in_crowd) = 0;
  virtual void on_entry(FillId fill, Block& block) = 0;
};

// The subscribers to one bitstream on one worker. A new packet costs its recorder the same for one or for thousands.
class Audience {
 public:
  void join(Subscriber& subscriber) {
    reading_.append(subscriber);
    ++size_;
  }
  void part(Subscriber& subscriber) {
    subscriber.leave();
    --size_;
  }
  bool empty() const { return size_ == 0; }

  // Returns true if the recorder did not know of anyone waiting. The subscriber must then look at the store once more,
  // since a packet may have come after its last look.
  bool wait(Subscriber& subscriber) {
    waiting_.append(subscriber);
    if (std::exchange(listening_, true)) return false;
    awaited_.exchange(true);
    return true;
  }

  // For the recorder's thread, after a change. If it returns true, the audience's worker must call `tell_of_change`.
  bool note_change() { return awaited_.exchange(false); }
  void tell_of_change() {
    listening_ = false;
    while (!waiting_.alone()) {
      auto& subscriber = static_cast<Subscriber&>(waiting_.next());
      reading_.append(subscriber);
      subscriber.on_change(size_ > kFewSubscribers);
    }
  }

  void tell_of_entry(FillId fill, Block& block) {
    for (Ring* ring : {&reading_, &waiting_}) {
      for (Ring* each = &ring->next(); each != ring; each = &each->next())
        static_cast<Subscriber*>(each)->on_entry(fill, block);
    }
  }

 private:
  friend class Worker;
  static constexpr size_t kFewSubscribers = 4;

  Ring reading_;
  Ring waiting_;
  size_t size_ = 0;
  bool listening_ = false;  // From the first wait until the change has been told.
  std::atomic<bool> awaited_ = false;
  Audience* next_changed_ = nullptr;
};

}  // namespace ramreel
