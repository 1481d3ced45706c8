#pragma once

#include <array>

#include "media/ts_recutter.hpp"
#include "media/ts_splitter.hpp"
#include "packet/rtp.hpp"

namespace ramreel {

// Watches what a multicast group sends, of which there is no description: whether it is RTP, and how sound it is.
class GroupMonitor {
 public:
  struct Counts {
    uint64_t packets = 0;
    uint64_t lost = 0;
    uint64_t continuity_errors = 0;

    void carry(Archive& archive) { archive(packets, lost, continuity_errors); }
  };

  GroupMonitor() { counters_.fill(kUnseen); }

  // Whether the stream is RTP, as far as this datagram and those before it show.
  bool is_rtp(Bytes datagram) {
    // A bare stream that is cut anywhere has the odd datagram that looks like RTP, so one alone changes nothing.
    unlike_ = looks_like_rtp(datagram) == rtp_ ? 0 : unlike_ + 1;
    if (unlike_ >= (counts_.packets++ == 0 ? 1 : kDatagramsToSwitch)) {
      rtp_ = !rtp_;
      unlike_ = 0;
    }
    return rtp_;
  }

  // Takes the stream's bytes in order.
  void check(Bytes media) {
    splitter_.split(media, [this](Bytes bytes) { check_counter(parse_ts_packet(bytes)); });
  }

  TsRecutter& recutter() { return recutter_; }
  void note_loss(uint32_t count) { counts_.lost += count; }
  const Counts& counts() const { return counts_; }
  void carry(Archive& archive) { archive(counts_, rtp_, unlike_, recutter_, splitter_, counters_); }

 private:
  static constexpr uint8_t kUnseen = 0xFF;
  static constexpr uint8_t kCounterMask = 0x0F;
  static constexpr int kDatagramsToSwitch = 3;
  static constexpr uint8_t kTransportStreamType = 33;

  static bool looks_like_rtp(Bytes datagram) {
    const auto media = rtp_media(datagram);
    if (!media || media->empty()) return false;
    const bool plain_header = datagram[0] == 0x80 && (datagram[1] & 0x7F) == kTransportStreamType;
    return plain_header || (media->front() == kTsSync && media->size() % kTsPacketBytes == 0);
  }

  // ETSI TR 101 290, section 5.2.1. A packet may be repeated, and a flagged discontinuity is no error.
  void check_counter(const TsPacket& packet) {
    if (packet.pid == kNullPid || packet.broken) return;
    uint8_t& last = counters_[packet.pid];
    if (packet.flagged) last = kUnseen;
    if (!packet.counted) return;
    counts_.continuity_errors += last != kUnseen && ((packet.counter - last) & kCounterMask) > 1;
    last = packet.counter;
  }

  Counts counts_;
  bool rtp_ = false;
  int unlike_ = 0;
  TsRecutter recutter_;
  TsSplitter splitter_;
  std::array<uint8_t, kNullPid> counters_{};
};

}  // namespace ramreel
