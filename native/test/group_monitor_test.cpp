#include "engine/group_monitor.hpp"

#include "test/plays.hpp"

namespace ramreel::plays {
namespace {

const Stream& broadcast() { return streams::encode(streams::video_recipes().front()); }

Stream in_rtp(Bytes media, uint8_t payload_type) {
  Stream packet{0x80, payload_type, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};
  streams::append(packet, media);
  return packet;
}

TEST_CASE("group monitor: a whole stream has no continuity error however it is cut, and a lost stretch has") {
  for (unsigned seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    GroupMonitor whole;
    GroupMonitor lossy;
    size_t datagrams = 0;
    for (Bytes rest = Bytes(broadcast()).subspan(random() % 188); !rest.empty(); ++datagrams) {
      const Bytes datagram = rest.first(std::min<size_t>(rest.size(), 1000 + random() % 473));
      rest = rest.subspan(datagram.size());
      CHECK_FALSE(whole.is_rtp(datagram));
      whole.check(datagram);
      if (datagrams != 9) lossy.check(datagram);
    }
    CHECK(whole.counts().packets == datagrams);
    CHECK(whole.counts().continuity_errors == 0);
    CHECK(lossy.counts().continuity_errors > 0);
    CHECK(lossy.counts().continuity_errors <= 5);
  }
}

TEST_CASE("recutter: a stream that is cut anywhere comes out whole, in datagrams of whole packets") {
  for (unsigned seed = 0; seed < 20; ++seed) {
    Random random(seed);
    const Bytes sent = Bytes(broadcast()).subspan(random() % 188);
    TsRecutter recutter;
    Stream joined;
    for (Bytes rest = sent; !rest.empty();) {
      const Bytes datagram = rest.first(std::min<size_t>(rest.size(), joined.empty() ? 1472 : 1 + random() % 1472));
      rest = rest.subspan(datagram.size());
      recutter.take(datagram, [&](Bytes part) {
        if (!joined.empty()) REQUIRE((part.front() == kTsSync && part.size() % 188 == 0 && part.size() <= 1316));
        streams::append(joined, part);
      });
    }
    CHECK(std::ranges::equal(joined, sent));
  }
}

TEST_CASE("group monitor: the first datagram chooses the framing, and one odd one does not change it") {
  const Bytes bare = Bytes(broadcast()).first(1316);
  for (const uint8_t payload_type : {33, 96}) {
    const Stream rtp = in_rtp(bare, payload_type);
    GroupMonitor monitor;
    std::vector<bool> found;
    for (const Bytes datagram : {Bytes(rtp), bare, Bytes(rtp), bare, bare, bare, Bytes(rtp), bare})
      found.push_back(monitor.is_rtp(datagram));
    CHECK(found == std::vector{true, true, true, true, true, false, false, false});
  }
}

}  // namespace
}  // namespace ramreel::plays
