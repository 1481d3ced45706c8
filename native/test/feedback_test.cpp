#include "packet/feedback.hpp"

#include <doctest/doctest.h>

#include <random>
#include <vector>

#include "packet/sender_report.hpp"

namespace ramreel {
namespace {

TEST_CASE("feedback: a report tells loss and the round trip, and no damage to it reads out of bounds") {
  using namespace std::chrono_literals;
  Feedback feedback(7);
  const Instant start = Clock::now();
  const SenderReport sent({.ssrc = 7, .unix_time = 1'700'000'000'250ms});
  feedback.note_sent(sent.bytes(), start);
  feedback.note_sent(SenderReport({.ssrc = 7, .unix_time = 1'700'000'002s}).bytes(), start + 500ms);

  // The first block is about another source.
  const std::array<uint32_t, 14> words{
      0x82C9'000D, 99, 8, 0xFF00'0001, 1, 0, 0, 0, 7, 0x40FF'FFFE, 70'000, 0, load32(&sent.bytes()[10]), 0x8000};
  std::vector<uint8_t> report(4 * words.size());
  for (size_t at = 0; at < words.size(); ++at) store32(&report[4 * at], words[at]);
  feedback.hear(report, start + 620ms);
  const Feedback::Reception reception = feedback.reception();
  CHECK((reception.reports == 1 && reception.lost_share == 0.25 && reception.lost == -2));
  CHECK((reception.highest_sequence == 70'000 && reception.round_trip == Nanos{120ms}));

  std::mt19937 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::vector<uint8_t> damaged(report.begin(), report.end() - static_cast<ptrdiff_t>(random() % 2 * (random() % 52)));
    damaged[random() % 4] = random();
    feedback.hear(damaged, start);
  }
  CHECK(feedback.reception().round_trip == Nanos{});
}

}  // namespace
}  // namespace ramreel
