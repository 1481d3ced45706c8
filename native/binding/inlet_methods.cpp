#include "binding/convert.hpp"
#include "port/socket_port.hpp"

namespace ramreel::js {

void Native::open_inlet(const Turn& turn, Handle handle, const InletSettings& settings) {
  plane().inlets.try_emplace(
      handle, *turn, handle,
      Inlet::Settings{to_engine(settings.leg, plane()), settings.rtp, settings.dsmcc, settings.sibling});
}

void Native::move_inlet(const Turn& /*turn*/, Handle handle, const Leg& leg) {
  inlet(handle).move(to_engine(leg, plane()));
}

void Native::join_group(const Turn& /*turn*/, Handle handle, const Membership& membership) {
  const Inlet& subject = inlet(handle);
  join(subject.socket(), subject.leg().local.address, membership);
}

GroupCounts Native::group_counts(const Turn& /*turn*/, Handle handle) {
  const GroupMonitor* monitor = inlet(handle).monitor();
  const auto [packets, lost, continuity_errors] = monitor != nullptr ? monitor->counts() : GroupMonitor::Counts{};
  return {.packets = packets, .lost_packets = lost, .continuity_errors = continuity_errors};
}

void Native::record(const Turn& /*turn*/, Handle handle, const Recording& recording) {
  const Anchor anchor{
      .start = recording.start,
      .first = recording.first,
      .live = recording.live,
      .rtp_time = recording.rtp_time,
      .at_access = recording.at_access,
      .stamp = recording.stamp,
      .clock_zero = recording.clock_zero ? std::optional(recording.clock_zero->since_1970) : std::nullopt,
      .layers = recording.layers.value_or(kAllLayers),
      .follows_play = recording.follows_play};
  inlet(handle).record(recording.fill, to_engine(recording.track), anchor, recording.sequence);
}

void Native::hold_inlet(const Turn& /*turn*/, Handle handle) { inlet(handle).hold(); }
void Native::pause_inlet(const Turn& /*turn*/, Handle handle) { inlet(handle).pause(); }
void Native::resume_inlet(const Turn& /*turn*/, Handle handle) { inlet(handle).resume(); }
void Native::end_inlet(const Turn& /*turn*/, Handle handle) { inlet(handle).end(); }
void Native::stop_inlet(const Turn& /*turn*/, Handle handle) { inlet(handle).stop(); }

InletStatus Native::inlet_status(const Turn& /*turn*/, Handle handle) {
  const Inlet& subject = inlet(handle);
  const Fill* fill = subject.fill();
  return {.position = fill != nullptr ? fill->position() : std::nullopt,
          .recording = fill != nullptr && fill->recording(),
          .merged = fill != nullptr && fill->merged(),
          .end_code = fill != nullptr && fill->end_code(),
          .misdated = fill != nullptr && fill->misdated(),
          .scrambled = fill != nullptr && fill->scrambled(),
          .retimed_from = fill != nullptr ? fill->retimed_from() : std::nullopt,
          .next_sequence = subject.next_sequence(),
          .silent_seconds = Clock::now() - subject.heard()};
}

Intake Native::take_intake(const Turn& /*turn*/, Handle handle) {
  const auto [packets, bytes, lost] = inlet(handle).take_intake();
  return {.packets = packets, .bytes = bytes, .lost_packets = lost};
}

InletReception Native::inlet_reception(const Turn& /*turn*/, Handle handle) {
  const ramreel::Reception& reception = inlet(handle).reception();
  return {.ssrc = reception.ssrc(),
          .received = reception.received(),
          .lost = reception.lost(),
          .highest_sequence = reception.highest_sequence(),
          .jitter_ticks = reception.jitter()};
}

std::optional<Nanos> Native::time_of(const Turn& /*turn*/, Handle handle, uint32_t rtp_time) {
  const Fill* fill = inlet(handle).fill();
  return fill != nullptr ? fill->time_of(rtp_time) : std::nullopt;
}

void Native::say_on_inlet(Handle handle, Bytes bytes, uint32_t flow_label) {
  send_control(inlet(handle).socket(), bytes, flow_label);
}

}  // namespace ramreel::js
