#include <doctest/doctest.h>
#include <net/ethernet.h>

#include <vector>

#include "packet/checksum.hpp"
#include "packet/mould.hpp"
#include "xdp/frame.hpp"

namespace ramreel {
namespace {

using Frame = std::vector<uint8_t>;

struct Ends {
  Endpoint from;
  Endpoint to;
};

Ends ends_of(bool v6) {
  return {{Address::parse(v6 ? "2001:db8::1" : "198.51.100.1"), 6970},
          {Address::parse(v6 ? "2001:db8::2" : "192.0.2.2"), 5004}};
}

Frame frame_of(const Ends& ends, size_t payload_size, bool finished = true) {
  const Mould mould(ends.from, ends.to);
  Frame frame(ETH_HLEN + mould.size() + payload_size, 7);
  store16(&frame[2 * ETH_ALEN], mould.v6() ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
  const Imprint imprint{payload_size, ones_sum(Bytes(frame).last(payload_size)), 0xB9};
  finished ? mould.cast(&frame[ETH_HLEN], imprint) : mould.cast_for_segmenting(&frame[ETH_HLEN], imprint);
  return frame;
}

Frame with(Frame frame, size_t at, uint8_t byte) {
  frame.at(at) = byte;
  return frame;
}

TEST_CASE("a steered frame gives its datagram, unless it is damaged") {
  for (const bool v6 : {false, true}) {
    const Frame whole = frame_of(ends_of(v6), 101);
    const Steered steered = read_frame(whole).value_or(Steered{});
    CHECK(steered.datagram.size() == 101);
    CHECK(steered.traffic_class == 0xB8);
    CHECK(steered.key.destination_port == key_of(ends_of(v6).from, ends_of(v6).to).destination_port);
    CHECK(read_frame(frame_of(ends_of(v6), 101, false)));
    CHECK_FALSE(read_frame(with(whole, whole.size() - 1, 8)));
    for (size_t size = 0; size < whole.size(); ++size)
      CHECK_FALSE(read_frame(Frame(whole.begin(), whole.begin() + static_cast<ptrdiff_t>(size))));
  }
}

}  // namespace
}  // namespace ramreel
