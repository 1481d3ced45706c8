#pragma once

#include <bitset>
#include <cstddef>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

constexpr uint8_t kFrameMarker = '$';
constexpr size_t kFrameHeaderSize = 4;

// Finds where the items of an RTSP connection end, so that media frames can be taken without reading the messages.
class Deframer {
 public:
  // The largest head and body that the control plane accepts.
  static constexpr size_t kMaxItemSize = 192 << 10;

  enum class Kind : uint8_t { incomplete, frame, message, junk };
  struct Item {
    Kind kind = Kind::incomplete;
    size_t size = 0;
  };

  // The item at the front of `bytes`. One that is incomplete must be offered again, with more behind it.
  Item next(Bytes bytes);

  void carry(Archive& archive) { archive(channels_, after_junk_); }

 private:
  Item frame(Bytes bytes);

  std::bitset<256> channels_;
  bool after_junk_ = false;
};

}  // namespace ramreel
