// A head end: sends one Transport Stream as RTP to many multicast groups, evenly and in real time, and then ends.
#include <fstream>
#include <thread>

#include "loop.hpp"
#include "packet/rtp.hpp"

namespace ramreel {
namespace {

constexpr size_t kPayloadBytes = 1316;
constexpr uint16_t kPort = 5000;

void send_channels(Words words) {
  if (words.size() != 4) throw std::invalid_argument("usage: channel_loop FILE SECONDS GROUPS");
  std::ifstream file(words[1], std::ios::binary);
  const std::vector<uint8_t> stream{std::istreambuf_iterator<char>(file), {}};
  const size_t count = stream.size() / kPayloadBytes;
  const std::chrono::duration<double> interval(std::stod(words[2]) / static_cast<double>(count));
  const Descriptor sender(checked(socket(AF_INET, SOCK_DGRAM, 0), "socket"));
  std::array<uint8_t, kRtpHeaderSize + kPayloadBytes> packet{0x80, 33};
  iovec part{packet.data(), packet.size()};
  std::vector<SocketAddress> groups(std::stoul(words[3]));
  std::vector<mmsghdr> messages(groups.size());
  for (size_t at = 0; at < groups.size(); ++at) {
    groups[at] = Endpoint{Address::parse("239.1.0." + std::to_string(at)), kPort}.raw();
    messages[at].msg_hdr = {
        .msg_name = &groups[at], .msg_namelen = sizeof(sockaddr_in), .msg_iov = &part, .msg_iovlen = 1};
  }

  const auto start = std::chrono::steady_clock::now();
  for (size_t at = 0; at < count; ++at) {
    std::this_thread::sleep_until(start + static_cast<double>(at) * interval);
    store16(&packet[2], static_cast<uint16_t>(at));
    store32(&packet[4], static_cast<uint32_t>(90'000 * static_cast<double>(at) * interval.count()));
    std::memcpy(&packet[kRtpHeaderSize], &stream[at * kPayloadBytes], kPayloadBytes);
    checked(sendmmsg(sender.get(), messages.data(), messages.size(), 0), "send");
  }
  std::cout << count << std::endl;
}

}  // namespace
}  // namespace ramreel

int main(int count, char** words) { return ramreel::run_main(count, words, ramreel::send_channels); }
