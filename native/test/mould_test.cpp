#include "packet/mould.hpp"

#include <doctest/doctest.h>

#include <string>

#include "packet/checksum.hpp"
#include "packet/rtp.hpp"
#include "test/plain_sum.hpp"

namespace ramreel {
namespace {

using Packet = std::vector<uint8_t>;

void append(Packet& packet, Bytes more) { packet.insert(packet.end(), more.begin(), more.end()); }

Packet from_hex(std::string text) {
  std::erase(text, ' ');
  Packet bytes;
  for (size_t at = 0; at < text.size(); at += 2) bytes.push_back(std::stoi(text.substr(at, 2), nullptr, 16));
  return bytes;
}

// As the outbox does it: the payload's stored sum, plus that of a fresh RTP header.
Packet remould(const Mould& mould, const std::optional<RtpHeader>& rtp, Bytes payload, Imprint imprint) {
  imprint.payload_size = payload.size() + (rtp ? kRtpHeaderSize : 0);
  imprint.payload_sum = fold(ones_sum(payload) + (rtp ? ones_sum(*rtp) : 0));
  Packet packet(mould.size(), 0xEE);
  mould.cast(packet.data(), imprint);
  if (rtp) append(packet, *rtp);
  append(packet, payload);
  return packet;
}

// From the packet's bytes alone (RFC 768, RFC 8200). Zero is left as it comes out.
uint16_t recompute_udp_checksum(Bytes packet) {
  const bool v6 = packet[0] >> 4 == 6;
  const Bytes udp = packet.subspan(v6 ? 40 : 20);
  Packet summed{0, 17, 0, 0};
  store16(&summed[2], static_cast<uint16_t>(udp.size()));
  append(summed, v6 ? packet.subspan(8, 32) : packet.subspan(12, 8));
  append(summed, udp.first(6));
  append(summed, udp.subspan(8));
  return static_cast<uint16_t>(~plain_sum(summed));
}

Mould random_mould(std::mt19937& random, bool v6) {
  const auto endpoint = [&] {
    return Endpoint{Address::from(random_bytes(random, v6 ? 16 : 4)), static_cast<uint16_t>(random())};
  };
  return {endpoint(), endpoint(), static_cast<uint32_t>(random())};
}

TEST_CASE("mould: stored packets and what leaves") {
  struct Input {
    std::string stored;
    bool rtp = false;
    uint8_t traffic_class = 0;
    uint16_t id = 0;
  };
  struct Row {
    std::string name;
    Mould mould;
    Input input;
    std::string sent;  // The IP header's fields, its addresses, the UDP header and the rest.
  };
  const Mould v4({Address::parse("192.0.2.1"), 5004}, {Address::parse("198.51.100.7"), 40'000});
  const Mould v6({Address::parse("2001:db8::1"), 13'819}, {Address::parse("2001:db8:1::7"), 40'000}, 0xABCDE);
  const std::vector<Row> rows{
      {"RTP takes the viewer's numbers and keeps its marker and type",
       v4,
       {.stored = "80e0 0001 00000002 00000003 6588", .rtp = true, .id = 7},
       "4500002a000700003f118f80 c0000201c6336407 138c9c400016507e 80e0123400015f90cafef00d6588"},
      {"an odd length, marked for expedited forwarding",
       v4,
       {.stored = "80e0 0001 00000002 00000003 658884", .rtp = true, .traffic_class = 0xB8},
       "45b8002b000000003f118ece c0000201c6336407 138c9c400017cc7b 80e0123400015f90cafef00d658884"},
      {"a bare stream",
       v4,
       {.stored = "471fff10"},
       "45000020000000003f118f91 c0000201c6336407 138c9c40000c1d9d 471fff10"},
      {"no payload", v4, {}, "4500001c000000003f118f95 c0000201c6336407 138c9c40000863d5"},
      {"a checksum of zero is sent as ones",
       v4,
       {.stored = "63d1"},
       "4500001e000000003f118f93 c0000201c6336407 138c9c40000affff 63d1"},
      {"IPv6 with a traffic class and a flow label",
       v6,
       {.stored = "80e0 0001 00000002 00000003 65", .rtp = true, .traffic_class = 0xB8},
       "6b8abcde0015113f 20010db800000000000000000000000120010db8000100000000000000000007 "
       "35fb9c400015bf5a 80e0123400015f90cafef00d65"},
      {"a checksum of zero in IPv6",
       v6,
       {.stored = "d223"},
       "600abcde000a113f 20010db800000000000000000000000120010db8000100000000000000000007 "
       "35fb9c40000affff d223"},
  };
  for (const Row& row : rows) {
    CAPTURE(row.name);
    const Input& input = row.input;
    const Packet stored = from_hex(input.stored);
    const auto rtp = input.rtp ? std::optional{remould_rtp(stored, 0x1234, 90'000, 0xCAFE'F00D)} : std::nullopt;
    const Packet sent = remould(row.mould, rtp, Bytes{stored}.subspan(rtp ? kRtpHeaderSize : 0),
                                {.traffic_class = input.traffic_class, .id = input.id});
    CHECK(sent == from_hex(row.sent));
    CHECK(Mould::traffic_class_of(sent.data()) == input.traffic_class);
  }
}

TEST_CASE("mould: checksums equal a full recomputation") {
  std::mt19937 random(768);
  for (int round = 0; round < 2000; ++round) {
    CAPTURE(round);
    const Mould mould = random_mould(random, random() % 2);
    std::optional<RtpHeader> rtp;
    if (random() % 2) rtp = remould_rtp(random_bytes(random, kRtpHeaderSize), random(), random(), random());
    Packet payload = random_bytes(random, 2 + random() % (round % 100 == 0 ? 65'000 : 1500));
    const Imprint imprint{.traffic_class = static_cast<uint8_t>(random()), .id = static_cast<uint16_t>(random())};
    const size_t checksum_at = mould.size() - 2;

    store16(payload.data(), 0);
    const Packet packet = remould(mould, rtp, payload, imprint);
    const uint16_t checksum = recompute_udp_checksum(packet);
    REQUIRE(load16(&packet[checksum_at]) == (checksum == 0 ? 0xFFFF : checksum));
    if (!mould.v6()) REQUIRE(plain_sum(Bytes{packet}.first(20)) == 0xFFFF);

    // A packet that holds its own checksum has a checksum of zero.
    store16(payload.data(), checksum);
    const Packet zero = remould(mould, rtp, payload, imprint);
    REQUIRE(recompute_udp_checksum(zero) == 0);
    REQUIRE(load16(&zero[checksum_at]) == 0xFFFF);
  }
}

TEST_CASE("mould: a header for segmenting is right once the UDP bytes are summed into it, as a device does") {
  std::mt19937 random(769);
  for (int round = 0; round < 200; ++round) {
    const Mould mould = random_mould(random, random() % 2);
    const Packet payload = random_bytes(random, random() % 1500);
    Packet packet(mould.size());
    mould.cast_for_segmenting(packet.data(), {.payload_size = payload.size()});
    append(packet, payload);
    const auto finished = static_cast<uint16_t>(~plain_sum(Bytes{packet}.subspan(mould.ip_size())));
    REQUIRE(finished == recompute_udp_checksum(packet));
  }
}

}  // namespace
}  // namespace ramreel
