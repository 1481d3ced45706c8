#pragma once

#include <algorithm>
#include <array>

#include "os/archive.hpp"
#include "os/sparse_buffer.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// Keeps packets that have left the kernel and cannot be recorded yet.
class Spool {
 public:
  bool empty() const { return start_ == end_; }
  bool crowded() const { return end_ > kCapacity / 2; }

  // Returns false if the packet does not fit. It is then lost, and the caller counts it.
  bool push(Bytes packet) { return append(packet, kCapacity - kLengthBytes); }
  // Queues an empty packet, which stands for a loss. `push` always leaves room for one.
  void mark_gap() { append({}, kCapacity); }

  // The packet stays valid until the next push.
  Bytes pop() {
    const Bytes packet(bytes_->data() + start_ + kLengthBytes, load16(&(*bytes_)[start_]));
    start_ += kLengthBytes + packet.size();
    if (empty()) start_ = end_ = 0;
    return packet;
  }

  void carry(Archive& archive);

 private:
  static constexpr size_t kCapacity = 4 << 20;
  static constexpr size_t kLengthBytes = 2;  // Each packet is stored behind its length.

  bool append(Bytes packet, size_t limit) {
    if (!bytes_) bytes_ = make_sparse_buffer<kCapacity>();
    if (end_ + kLengthBytes + packet.size() > limit) return false;
    store16(&(*bytes_)[end_], static_cast<uint16_t>(packet.size()));
    std::ranges::copy(packet, bytes_->begin() + end_ + kLengthBytes);
    end_ += kLengthBytes + packet.size();
    return true;
  }

  // The buffer is made when it is first needed. Pages that no packet reaches are never touched.
  SparseBuffer<kCapacity> bytes_;
  size_t start_ = 0;
  size_t end_ = 0;
};

}  // namespace ramreel
