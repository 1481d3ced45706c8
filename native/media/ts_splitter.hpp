#pragma once

#include <algorithm>
#include <array>

#include "media/ts_packet.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Finds the 188-byte packets in datagrams that may be cut anywhere, as ffmpeg's are by default.
class TsSplitter {
 public:
  template <typename Visit>
  void split(Bytes bytes, Visit visit) {
    while (!bytes.empty()) {
      if (held_ == 0) bytes = from_next_sync(bytes);
      const Bytes part = bytes.first(std::min(bytes.size(), kTsPacketBytes - held_));
      bytes = bytes.subspan(part.size());
      if (part.size() == kTsPacketBytes) {
        visit(part);
        continue;
      }
      std::ranges::copy(part, partial_.begin() + static_cast<ptrdiff_t>(held_));
      held_ = (held_ + part.size()) % kTsPacketBytes;
      // If no packet begins where this one ends, its two parts did not belong together.
      if (held_ == 0 && !part.empty() && (bytes.empty() || bytes.front() == kTsSync)) visit(Bytes(partial_));
    }
  }

  void carry(Archive& archive) {
    archive(partial_, held_);
    Archive::require(held_ < kTsPacketBytes);
  }

 private:
  // A byte of a payload may look like a sync byte, but is seldom followed by another at the right distance.
  static Bytes from_next_sync(Bytes bytes) {
    const auto begins = [](Bytes rest) {
      return rest.front() == kTsSync && (rest.size() <= kTsPacketBytes || rest[kTsPacketBytes] == kTsSync);
    };
    while (!bytes.empty() && !begins(bytes)) bytes = bytes.subspan(1);
    return bytes;
  }

  std::array<uint8_t, kTsPacketBytes> partial_{};
  size_t held_ = 0;
};

}  // namespace ramreel
