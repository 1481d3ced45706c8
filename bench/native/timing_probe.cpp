// Listens as some of the viewers, and prints how far each packet came from its time, by the kernel's clock.
// A viewer's first packet sets its clock, and 90 kHz RTP timestamps give the rest.
#include <poll.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <optional>

#include "loop.hpp"
#include "packet/rtp.hpp"
#include "port/socket.hpp"

namespace ramreel {
namespace {

struct Viewer {
  Descriptor socket;
  std::optional<double> zero_ms{};
  uint16_t next = 0;
};

struct Findings {
  std::vector<double> errors_ms;
  size_t lost = 0;
};

void read_all(Viewer& viewer, Findings& findings) {
  std::array<uint8_t, kRtpHeaderSize> header{};
  alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(sizeof(timespec))> options{};
  iovec part{header.data(), header.size()};
  for (msghdr message{nullptr, 0, &part, 1, options.data(), options.size()};
       recvmsg(viewer.socket.get(), &message, 0) > 0;) {
    timespec arrived{};
    std::memcpy(&arrived, &options[CMSG_LEN(0)], sizeof arrived);
    const double zero_ms = static_cast<double>(arrived.tv_sec) * 1e3 + static_cast<double>(arrived.tv_nsec) / 1e6 -
                           static_cast<int32_t>(rtp_timestamp(header)) / 90.0;
    if (viewer.zero_ms) findings.lost += static_cast<uint16_t>(rtp_sequence(header) - viewer.next);
    viewer.next = rtp_sequence(header) + 1;
    viewer.zero_ms = viewer.zero_ms.value_or(zero_ms);
    findings.errors_ms.push_back(std::abs(zero_ms - viewer.zero_ms.value_or(0)));
  }
}

void probe(Words words) {
  if (words.size() != 4) throw std::invalid_argument("usage: timing_probe ADDRESS FIRST_PORT VIEWERS");
  std::vector<Viewer> viewers;
  for (size_t at = 0; at < std::stoul(words[3]); ++at) {
    const Endpoint local{Address::parse(words[1]), static_cast<uint16_t>(std::stoul(words[2]) + at)};
    const Viewer& viewer = viewers.emplace_back(Viewer{bind_transparent(SOCK_DGRAM, local)});
    set_option(viewer.socket, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    grow_receive_buffer(viewer.socket, 4 << 20);
  }
  std::cout << "listening" << std::endl;
  Findings findings;
  // It ends when its input does.
  for (pollfd input{0, POLLIN, 0}; poll(&input, 1, 100) == 0;) {
    for (Viewer& viewer : viewers) read_all(viewer, findings);
  }
  auto& errors = findings.errors_ms;
  std::sort(errors.begin(), errors.end());
  std::cout << "{\"p99Ms\":" << errors.at(errors.size() * 99 / 100) << ",\"lost\":" << findings.lost << "}\n";
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::probe); }
