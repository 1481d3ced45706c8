#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "packet/bytes.hpp"

namespace ramreel {

// Does for a channel of a TCP connection what a socket's buffer does for UDP: keeps packets until they can be taken.
class Spool {
 public:
  bool empty() const { return start_ == end_; }
  bool crowded() const { return end_ > kCapacity / 2; }

  // A packet that does not fit is lost.
  void push(Bytes packet) {
    if (end_ + 2 + packet.size() > kCapacity) return;
    store16(&(*bytes_)[end_], static_cast<uint16_t>(packet.size()));
    std::ranges::copy(packet, bytes_->begin() + end_ + 2);
    end_ += 2 + packet.size();
  }

  // Valid until the next push.
  Bytes pop() {
    const Bytes packet(bytes_->data() + start_ + 2, load16(&(*bytes_)[start_]));
    start_ += 2 + packet.size();
    if (empty()) start_ = end_ = 0;
    return packet;
  }

 private:
  static constexpr size_t kCapacity = 4 << 20;

  // Pages that no packet needs are never touched.
  std::unique_ptr<std::array<uint8_t, kCapacity>> bytes_ =
      std::make_unique_for_overwrite<std::array<uint8_t, kCapacity>>();
  size_t start_ = 0;
  size_t end_ = 0;
};

}  // namespace ramreel
