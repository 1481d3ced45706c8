#include "packet/feedback.hpp"

#include <algorithm>

namespace ramreel {
namespace {

constexpr uint8_t kSenderReportType = 200;
constexpr uint8_t kReceiverReportType = 201;
constexpr size_t kReportBlockBytes = 24;
constexpr size_t kMiddleOfNtpTime = 10;

}  // namespace

void Feedback::note_sent(Bytes sender_report, Instant now) {
  std::shift_right(sent_.begin(), sent_.end(), 1);
  sent_[0] = {load32(&sender_report[kMiddleOfNtpTime]), now};
}

void Feedback::hear(Bytes compound, Instant now) {
  while (compound.size() >= 4 && compound[0] >> 6 == 2) {
    const size_t size = 4 * (size_t{1} + load16(&compound[2]));
    if (size > compound.size()) return;
    const bool report = compound[1] == kSenderReportType || compound[1] == kReceiverReportType;
    size_t at = compound[1] == kSenderReportType ? 28 : 8;
    for (int left = report ? compound[0] & 0x1F : 0; left > 0 && at + kReportBlockBytes <= size; --left) {
      if (load32(&compound[at]) == ssrc_) read_block(compound.subspan(at, kReportBlockBytes), now);
      at += kReportBlockBytes;
    }
    compound = compound.subspan(size);
  }
}

void Feedback::read_block(Bytes block, Instant now) {
  ++reception_.reports;
  reception_.lost_share = block[4] / 256.0;
  reception_.lost = static_cast<int32_t>(load32(&block[4]) << 8) >> 8;
  reception_.highest_sequence = load32(&block[8]);
  const uint32_t stamp = load32(&block[16]);
  const auto* sent = std::ranges::find(sent_, stamp, &Sent::stamp);
  if (stamp == 0 || sent == sent_.end()) return;
  reception_.round_trip = std::max(Nanos{}, now - sent->time - to_nanos(load32(&block[20]), 1 << 16));
}

}  // namespace ramreel
