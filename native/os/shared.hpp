#pragma once

#include <atomic>

namespace ramreel {

// A number that may change while other threads read it. Whoever sees a value also sees all that was written before
// it. Unlike std::atomic it can be copied and has the layout of a plain number, so it may be part of a stored format.
template <typename Number>
class Shared {
 public:
  Shared(Number value) : value_(value) {}  // NOLINT(google-explicit-constructor): it stands in for a number.

  operator Number() const { return atomic().load(std::memory_order_acquire); }  // NOLINT(google-explicit-constructor)
  Shared& operator=(Number value) {
    atomic().store(value, std::memory_order_release);
    return *this;
  }
  // Any thread may count.
  Number operator++() { return ++atomic(); }
  Number operator--() { return --atomic(); }

 private:
  std::atomic_ref<Number> atomic() const { return std::atomic_ref(value_); }

  alignas(std::atomic_ref<Number>::required_alignment) mutable Number value_;
};

}  // namespace ramreel
