#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "os/archive.hpp"
#include "packet/endpoint.hpp"

namespace ramreel {

constexpr size_t kUdpHeaderSize = 8;
constexpr size_t kMaxIpUdpSize = 40 + kUdpHeaderSize;

// What differs from one datagram of a flow to the next.
struct Imprint {
  size_t payload_size = 0;  // Everything after the UDP header.
  uint16_t payload_sum = 0;
  uint8_t traffic_class = 0;
  uint16_t id = 0;  // IPv4 only.
};

// The IP and UDP headers of one flow, with their constant part summed once. Casting never reads the payload.
class Mould {
 public:
  Mould(const Endpoint& from, const Endpoint& to, uint32_t flow_label = 0);

  size_t size() const { return ip_size() + kUdpHeaderSize; }
  size_t ip_size() const { return v6_ ? 40 : 20; }
  bool v6() const { return v6_; }

  // Writes complete headers, with both checksums.
  void cast(uint8_t* out, const Imprint& imprint) const;

  // Writes headers for a segmented send. The UDP checksum holds the pseudo-header's sum, for the kernel to finish.
  void cast_for_segmenting(uint8_t* out, const Imprint& imprint) const;

  // Whether these headers, of at least `size()` bytes, are UDP with this flow's addresses and ports.
  bool matches(const uint8_t* ip_header) const;

  static uint8_t traffic_class_of(const uint8_t* ip_header);

  void carry(Archive& archive) { archive(template_, v6_, ip_sum_, pseudo_sum_, ports_sum_); }

 private:
  uint16_t cast_all_but_udp_checksum(uint8_t* out, const Imprint& imprint) const;

  std::array<uint8_t, kMaxIpUdpSize> template_{};
  bool v6_;
  uint32_t ip_sum_ = 0;
  uint32_t pseudo_sum_;
  uint32_t ports_sum_;
};

}  // namespace ramreel
