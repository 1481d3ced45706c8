#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// Hides where a stream was cut. Bytes are read in place, and copied only when a look ahead crosses a cut.
class ByteQueue {
 public:
  static constexpr size_t kMaxPeekBytes = 512;

  // The piece before must be used up: a peek has failed, or a take has come back empty.
  void push(Bytes piece) { piece_ = piece; }

  // The next `count` bytes, or none if they are not all here yet. Good until the next peek.
  Bytes peek(size_t count) {
    if (held() == 0 && piece_.size() >= count) return piece_.first(count);
    if (held() < count) hold(std::min(count - held(), piece_.size()));
    return held() < count ? Bytes{} : Bytes{&carry_[begin_], count};
  }

  // Consumes up to `most` bytes; all that a peek has just shown, if asked.
  Bytes take(size_t most) {
    const Bytes from = held() > 0 ? Bytes{&carry_[begin_], held()} : piece_;
    const Bytes taken = from.first(std::min(most, from.size()));
    if (held() > 0) {
      begin_ += taken.size();
    } else {
      piece_ = piece_.subspan(taken.size());
    }
    position_ += std::ssize(taken);
    return taken;
  }

  int64_t position() const { return position_; }

  void carry(Archive& archive) { archive(carry_, begin_, end_, position_); }

 private:
  size_t held() const { return end_ - begin_; }

  void hold(size_t count) {
    if (end_ + count > carry_.size()) {
      std::memmove(carry_.data(), carry_.data() + begin_, held());
      end_ = held();
      begin_ = 0;
    }
    std::copy_n(piece_.begin(), count, carry_.begin() + end_);
    end_ += count;
    piece_ = piece_.subspan(count);
  }

  std::array<uint8_t, 2 * kMaxPeekBytes> carry_{};
  size_t begin_ = 0;
  size_t end_ = 0;
  Bytes piece_;
  int64_t position_ = 0;
};

}  // namespace ramreel
