#include <algorithm>

#include "binding/convert.hpp"

namespace ramreel::js {
namespace {

// NTP's dates run from 1900 to 2036, and nanoseconds overflow a little beyond twice this.
constexpr double kFurthestDateSeconds = 4e9;

Cursor::LaneSettings lane_settings(Dataplane& plane, const LaneSettings& lane) {
  Outlet::Settings outlet{.media = lane.media ? to_engine(*lane.media, plane) : ramreel::Leg{.plain = true},
                          .dsmcc = lane.dsmcc,
                          .sibling = lane.sibling};
  if (lane.reports) outlet.reports = to_engine(*lane.reports, plane);
  if (lane.rtp) outlet.rtp = {lane.rtp->ssrc, lane.rtp->sequence, lane.rtp->timestamp};
  return {to_engine(lane.format), outlet};
}

CursorStatusLanes lane_status(Cursor& cursor, size_t at, Nanos look_ahead) {
  const Cursor::Numbers numbers = cursor.numbers(at);
  CursorStatusLanes status{.sequence = numbers.sequence, .timestamp = numbers.timestamp};
  if (const auto horizon = cursor.lanes()[at]->horizon(look_ahead)) {
    status.horizon =
        Horizon{.position = horizon->position, .end = horizon->end, .writer = horizon->writer, .open = horizon->open};
  }
  return status;
}

std::vector<Inlet*> inlets_of(Dataplane& plane, const std::vector<Handle>& handles) {
  std::vector<Inlet*> inlets;
  inlets.reserve(handles.size());
  for (const Handle handle : handles) inlets.push_back(&plane.inlets.at(handle));
  return inlets;
}

}  // namespace

// Finding a path asks the kernel, so the lock is taken only after that.
void Native::open_cursor(Handle handle, const std::vector<LaneSettings>& lanes, uint64_t cname) {
  std::vector<Cursor::LaneSettings> settings;
  settings.reserve(lanes.size());
  for (const LaneSettings& lane : lanes) settings.push_back(lane_settings(plane(), lane));
  const Turn turn(plane().engine);
  plane().cursors.try_emplace(handle, *turn, handle, settings, cname);
}

std::optional<Nanos> Native::seek(const Turn& /*turn*/, Handle handle, const Seek& seek) {
  return cursor(handle).seek({.bitstreams = seek.bitstreams,
                              .from = seek.from,
                              .by = seek_by(seek.by_sending),
                              .awaits = seek.awaits.value_or(0),
                              .scale = seek.scale,
                              .manner = {seek.live, seek.lossless},
                              .seamless = seek.seamless,
                              .tables_first = seek.tables_first});
}

void Native::play(const Turn& /*turn*/, Handle handle, const Pacing& pacing) {
  if (!(pacing.pace > 0)) throw std::invalid_argument("a pace must be above zero");
  cursor(handle).play({pacing.pace, pacing.fast_seconds, pacing.fast_factor}, pacing.seconds, pacing.pause_point);
}

void Native::pause_cursor(const Turn& /*turn*/, Handle handle) { cursor(handle).pause(); }

void Native::finish_cursor(const Turn& /*turn*/, Handle handle) { cursor(handle).finish(); }

void Native::pass_through(const Turn& /*turn*/, Handle handle, const std::vector<Handle>& inlets) {
  cursor(handle).pass_through(inlets_of(plane(), inlets));
}

std::optional<Nanos> Native::take_over(const Turn& /*turn*/, Handle handle, const std::vector<Handle>& inlets,
                                       const Manner& manner) {
  return cursor(handle).take_over(inlets_of(plane(), inlets), {manner.live, manner.lossless});
}

std::optional<Nanos> Native::switch_to(const Turn& /*turn*/, Handle handle, const std::vector<uint32_t>& bitstreams,
                                       Nanos offset, const Manner& manner) {
  return cursor(handle).switch_to(bitstreams, offset, {manner.live, manner.lossless});
}

void Native::connect_cursor(const Turn& /*turn*/, Handle handle, Handle conduit,
                            const std::vector<Carriage>& carriages) {
  std::vector<ramreel::Carriage> each;
  each.reserve(carriages.size());
  for (const Carriage& carriage : carriages) each.push_back(to_engine(carriage));
  cursor(handle).connect(plane().conduits.at(conduit), each);
}

void Native::count_sent(const Turn& /*turn*/, Handle handle, uint64_t bytes) {
  cursor(handle).lanes().front()->outlet().count_sent(bytes);
}

void Native::set_wall_clock(const Turn& /*turn*/, Handle handle, uint64_t lane, Nanos skew,
                            std::optional<double> title_zero) {
  Cursor::WallClock clock{.skew = skew};
  if (title_zero && std::abs(*title_zero) < kFurthestDateSeconds)
    clock.title_zero = std::chrono::round<Nanos>(std::chrono::duration<double>(*title_zero));
  cursor(handle).set_wall_clock(lane, clock);
}

void Native::send_report(const Turn& /*turn*/, Handle handle, uint64_t lane, Bytes bytes, uint8_t traffic_class) {
  cursor(handle).lanes().at(lane)->outlet().send_report(bytes, traffic_class);
}

void Native::aim(const Turn& /*turn*/, Handle handle, uint64_t lane, uint16_t port, uint16_t report_port) {
  cursor(handle).lanes().at(lane)->outlet().aim(port, report_port);
}

void Native::leave_flow(const Turn& /*turn*/, Handle handle) {
  cursor(handle).pause();
  for (const auto& lane : cursor(handle).lanes()) lane->outlet().leave_flow();
}

void Native::answer(const Turn& /*turn*/, Handle handle, uint8_t cseq, bool discontinuity) {
  for (const auto& lane : cursor(handle).lanes()) lane->outlet().answer(cseq, discontinuity);
}

Nanos Native::cursor_position(const Turn& /*turn*/, Handle handle) { return cursor(handle).position(); }

CursorStatus Native::cursor_status(const Turn& /*turn*/, Handle handle, Nanos look_ahead_seconds) {
  Cursor& subject = cursor(handle);
  const auto& lanes = subject.lanes();
  std::vector<CursorStatusLanes> statuses;
  Instant heard{};
  uint64_t bytes = 0;
  for (size_t at = 0; at < lanes.size(); ++at) {
    statuses.push_back(lane_status(subject, at, look_ahead_seconds));
    heard = std::max(heard, lanes[at]->outlet().heard());
    bytes += lanes[at]->outlet().bytes();
  }
  return {.position = subject.position(),
          .lanes = std::move(statuses),
          .sent_bytes = bytes,
          .silent_seconds = Clock::now() - heard,
          .access = from_engine(lanes.front()->last_access(), lanes.front()->track())};
}

void Native::set_quality(const Turn& /*turn*/, Handle handle, double bits_per_second, std::optional<uint8_t> layers,
                         bool no_more) {
  cursor(handle).set_quality(bits_per_second / 8, layers.value_or(kAllLayers));
  const Lane& lead = *cursor(handle).lanes().front();
  if (lead.thinner() != nullptr && no_more) lead.thinner()->set_ceiling(lead.layers());
}

QualityStatus Native::quality_status(const Turn& /*turn*/, Handle handle) {
  Cursor& subject = cursor(handle);
  QualityStatus status{.position = subject.position(), .sent_bytes = 0, .sent_packets = 0};
  for (const auto& lane : subject.lanes()) {
    status.sent_bytes += lane->outlet().bytes_with_headers();
    status.sent_packets += lane->outlet().packets();
  }
  const Lane& lead = *subject.lanes().front();
  if (const Thinner* thinner = lead.thinner()) {
    status.frames = thinner->frames();
    status.dropped_frames = thinner->dropped_frames();
  }
  if (const Feedback* feedback = lead.outlet().feedback(); feedback != nullptr && feedback->reception().reports > 0) {
    const Feedback::Reception& reception = feedback->reception();
    status.reception = Reception{.reports = reception.reports,
                                 .lost_share = reception.lost_share,
                                 .lost = reception.lost,
                                 .highest_sequence = reception.highest_sequence,
                                 .round_trip_seconds = reception.round_trip};
  }
  return status;
}

void Native::hear_report(const Turn& /*turn*/, Handle handle, Bytes bytes) {
  if (Feedback* feedback = cursor(handle).lanes().front()->outlet().feedback()) feedback->hear(bytes, Clock::now());
}

void Native::say_on_cursor(const Turn& /*turn*/, Handle handle, Bytes bytes) {
  cursor(handle).lanes().front()->outlet().say(bytes);
}

}  // namespace ramreel::js
