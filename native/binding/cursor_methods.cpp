#include <algorithm>

#include "binding/dataplane.hpp"

namespace ramreel {
namespace {

Cursor& cursor(const Call& call) { return call.plane.cursors.at(call.handle()); }

Cursor::LaneSettings lane_settings(Dataplane& plane, const Argument& lane) {
  Outlet::Settings outlet{
      .media = plane.leg(lane["media"]), .dsmcc = lane["dsmcc"].flag(), .sibling = lane["sibling"].flag()};
  if (lane["reports"].given()) outlet.reports = plane.leg(lane["reports"]);
  if (const Argument rtp = lane["rtp"]; rtp.given()) {
    outlet.rtp = {rtp["ssrc"].whole<uint32_t>(), rtp["sequence"].whole<uint16_t>(), rtp["timestamp"].whole<uint32_t>()};
  }
  if (!outlet.media.conduit && !outlet.media.multicast) outlet.path = plane.engine.path_to(outlet.media.remote.address);
  return {lane["format"].format(), outlet};
}

void open(const Call& call) {
  const auto lanes = call[1].list([&](const Argument& lane) { return lane_settings(call.plane, lane); });
  const Engine::Turn turn(call.plane.engine);
  call.plane.cursors.try_emplace(call.handle(), *turn, call.handle(), lanes, call[2].whole<uint64_t>());
}

Napi::Value seek(const Call& call, Context& /*context*/) {
  const Argument options = call[1];
  const auto start =
      cursor(call).seek({.bitstreams = options["bitstreams"].list(&Argument::whole<BitstreamId>),
                         .from = options["from"].time(),
                         .by = options["bySending"].flag() ? Seeker::By::sending : Seeker::By::presentation,
                         .awaits = options["awaits"].whole<FillId>(),
                         .scale = options["scale"].number(),
                         .live = options["live"].flag(),
                         .seamless = options["seamless"].flag()});
  return start ? Napi::Value::From(call.env(), std::chrono::duration<double>(*start).count()) : call.env().Undefined();
}

void play(const Call& call, Context& /*context*/) {
  const Argument options = call[1];
  const Tempo::Settings tempo{options["pace"].number(), options["fastSeconds"].time(), options["fastFactor"].number()};
  if (!(tempo.pace > 0)) throw std::invalid_argument("a pace must be above zero");
  cursor(call).play(tempo, options["seconds"].given() ? std::optional(options["seconds"].time()) : std::nullopt);
}

Napi::Object lane_status(const Call& call, size_t at) {
  const auto [sequence, timestamp] = cursor(call).numbers(at);
  Result result(call.env());
  result.set("sequence", sequence).set("timestamp", timestamp);
  if (const auto horizon = cursor(call).lanes()[at]->horizon(call[1].time())) {
    result.set("horizon", Result(call.env())
                              .set("position", horizon->position)
                              .set("end", horizon->end)
                              .set("writer", horizon->writer)
                              .set("open", horizon->open)
                              .object());
  }
  return result.object();
}

void set_quality(const Call& call, Context& /*context*/) {
  Lane& lead = *cursor(call).lanes().front();
  lead.set_quality(call[1].number() / 8, call[2].maybe<uint8_t>().value_or(kAllLayers));
  if (lead.thinner() != nullptr && call[3].flag()) lead.thinner()->set_ceiling(lead.layers());
}

Napi::Value quality_status(const Call& call, Context& /*context*/) {
  const Lane& lead = *cursor(call).lanes().front();
  uint64_t bytes = 0;
  uint64_t packets = 0;
  for (const auto& lane : cursor(call).lanes()) {
    bytes += lane->outlet().bytes_with_headers();
    packets += lane->outlet().packets();
  }
  Result result(call.env());
  result.set("sentBytes", bytes).set("sentPackets", packets).set("position", cursor(call).position());
  if (const Thinner* thinner = lead.thinner())
    result.set("frames", thinner->frames()).set("droppedFrames", thinner->dropped_frames());
  if (const Feedback* feedback = lead.outlet().feedback(); feedback != nullptr && feedback->reception().reports > 0) {
    const Feedback::Reception& reception = feedback->reception();
    result.set("reception", Result(call.env())
                                .set("reports", reception.reports)
                                .set("lostShare", reception.lost_share)
                                .set("lost", reception.lost)
                                .set("highestSequence", reception.highest_sequence)
                                .set("roundTripSeconds", reception.round_trip)
                                .object());
  }
  return result.object();
}

Napi::Value status(const Call& call, Context& /*context*/) {
  const auto& lanes = cursor(call).lanes();
  auto list = Napi::Array::New(call.env());
  Instant heard{};
  uint64_t bytes = 0;
  for (uint32_t at = 0; at < lanes.size(); ++at) {
    list.Set(at, lane_status(call, at));
    heard = std::max(heard, lanes[at]->outlet().heard());
    bytes += lanes[at]->outlet().bytes();
  }
  const Lane& lead = *lanes.front();
  const Access& access = lead.last_access();
  return Result(call.env())
      .set("position", cursor(call).position())
      .set("lanes", list)
      .set("sentBytes", bytes)
      .set("silentSeconds", Nanos{Clock::now() - heard})
      .set("access", Result(call.env()).set("time", lead.track().nanos(access.pts)).set("stamp", access.stamp).object())
      .object();
}

}  // namespace

void add_cursor_methods(Methods& methods) {
  methods.add_unlocked("openCursor", open);
  methods.add("seek", seek);
  methods.add("play", play);
  methods.add("cursorStatus", status);
  methods.add("setQuality", set_quality);
  methods.add("qualityStatus", quality_status);
  methods.add("hearReport", [](const Call& call, Context& /*context*/) {
    if (Feedback* feedback = cursor(call).lanes().front()->outlet().feedback())
      feedback->hear(call[1].bytes(), Clock::now());
  });
  methods.add("pauseCursor", [](const Call& call, Context& /*context*/) { cursor(call).pause(); });
  methods.add("finishCursor", [](const Call& call, Context& /*context*/) { cursor(call).finish(); });
  methods.add("setSkew", [](const Call& call, Context& /*context*/) {
    cursor(call).set_skew(call[1].whole<size_t>(), call[2].time());
  });
  methods.add("aim", [](const Call& call, Context& /*context*/) {
    cursor(call)
        .lanes()
        .at(call[1].whole<size_t>())
        ->outlet()
        .aim(call[2].whole<uint16_t>(), call[3].whole<uint16_t>());
  });
  methods.add("answer", [](const Call& call, Context& /*context*/) {
    for (const auto& lane : cursor(call).lanes()) lane->outlet().answer(call[1].whole<uint8_t>(), call[2].flag());
  });
  methods.add("sayOnCursor", [](const Call& call, Context& /*context*/) {
    cursor(call).lanes().front()->outlet().say(call[1].bytes());
  });
}

}  // namespace ramreel
