#pragma once

#include <algorithm>
#include <array>

#include "media/ts_packet.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Moves the cuts between a bare stream's datagrams to the ends of its TS packets, as RTP requires (RFC 2250). It
// changes and drops no byte, and passes on whatever is not made of such packets as it comes.
class TsRecutter {
 public:
  template <typename Emit>
  void take(Bytes datagram, Emit emit) {
    if (!begins_at(datagram, (kTsPacketBytes - held_) % kTsPacketBytes)) {
      flush(held_, emit);
      size_t start = 0;
      while (start + kTsPacketBytes < datagram.size() && !begins_at(datagram, start)) ++start;
      if (start + kTsPacketBytes >= datagram.size()) return emit(datagram);
      if (start > 0) emit(datagram.first(start));
      datagram = datagram.subspan(start);
    }
    if (held_ == 0 && datagram.size() <= bytes_.size() && datagram.size() % kTsPacketBytes == 0) return emit(datagram);
    while (!datagram.empty()) {
      const Bytes part = datagram.first(std::min(datagram.size(), bytes_.size() - held_));
      std::ranges::copy(part, bytes_.data() + held_);
      held_ += part.size();
      datagram = datagram.subspan(part.size());
      flush(held_ / kTsPacketBytes * kTsPacketBytes, emit);
    }
  }

  void carry(Archive& archive) {
    archive(bytes_, held_);
    Archive::require(held_ < kTsPacketBytes);
  }

 private:
  static bool begins_at(Bytes datagram, size_t start) {
    const auto sync_at = [&](size_t at) { return at >= datagram.size() || datagram[at] == kTsSync; };
    return sync_at(start) && sync_at(start + kTsPacketBytes);
  }

  template <typename Emit>
  void flush(size_t count, Emit emit) {
    if (count == 0) return;
    emit(Bytes(bytes_).first(count));
    held_ -= count;
    std::copy_n(bytes_.data() + count, held_, bytes_.data());
  }

  std::array<uint8_t, kTsPacketsPerDatagram * kTsPacketBytes> bytes_{};
  size_t held_ = 0;
};

}  // namespace ramreel
