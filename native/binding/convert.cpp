#include "binding/convert.hpp"

#include <stdexcept>

namespace ramreel::js {
namespace {

constexpr uint32_t kMaxClockRate = 1'000'000'000;

}  // namespace

ramreel::Endpoint to_engine(const Endpoint& endpoint) { return {Address::parse(endpoint.address), endpoint.port}; }

MediaFormat to_engine(const Format& format) {
  if (format.clock_rate == 0 || format.clock_rate > kMaxClockRate) {
    throw std::invalid_argument("a clock rate is out of range");
  }
  MediaFormat result{.codec = format.codec,
                     .clock_rate = static_cast<uint32_t>(format.clock_rate),
                     .parameters_in_band = format.parameters_in_band,
                     .single_nal_units = format.single_nal_units.value_or(false),
                     .decoding_order_numbers = format.decoding_order_numbers.value_or(false)};
  if (const auto& digests = format.parameter_set_digests; digests && digests->size() <= result.parameter_sets.size())
    std::ranges::copy(*digests, result.parameter_sets.begin());
  return result;
}

ramreel::Track to_engine(const Track& track) { return {track.bitstream, to_engine(track.format)}; }

ramreel::Leg to_engine(const Leg& leg, const Dataplane& plane) {
  if (const auto* interleaved = std::get_if<ConduitLeg>(&leg)) {
    return {.conduit = plane.conduits.at(interleaved->conduit), .channel = interleaved->channel};
  }
  const auto& udp = std::get<UdpLeg>(leg);
  ramreel::Leg result{to_engine(udp.local), to_engine(udp.remote), udp.flow_label.value_or(0)};
  if (udp.other_sources) {
    for (const Subnet& subnet : *udp.other_sources) {
      result.other_sources.push_back({Address::parse(subnet.address), static_cast<uint8_t>(subnet.bits)});
    }
  }
  if (udp.multicast) result.multicast = {udp.multicast->hops, udp.multicast->interface};
  return result;
}

ramreel::Carriage to_engine(const Carriage& carriage) {
  ramreel::Carriage result{.kind = carriage.kind, .delay = carriage.delay_seconds.value_or(Nanos{})};
  if (carriage.config) result.config.assign(carriage.config->begin(), carriage.config->end());
  if (const auto& bits = carriage.header_bits) {
    result.size_bits = bits->size;
    result.first_header_bits = bits->first;
    result.later_header_bits = bits->later;
  }
  return result;
}

void join(const Descriptor& socket, const Address& group, const Membership& membership) {
  const auto& [interface, source] = membership;
  join_group(socket, group, interface, source ? std::optional(Address::parse(*source)) : std::nullopt);
}

Endpoint from_engine(const ramreel::Endpoint& endpoint) {
  return {.address = endpoint.address.text(), .port = endpoint.port};
}

Access from_engine(const ramreel::Access& access, const ramreel::Track& track) {
  return {.time = track.nanos(access.pts), .stamp = access.stamp, .sent = track.nanos(access.send)};
}

}  // namespace ramreel::js
