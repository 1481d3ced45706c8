#include "binding/dataplane.hpp"
#include "port/socket_port.hpp"

namespace ramreel {
namespace {

Inlet& inlet(const Call& call) { return call.plane.inlets.at(call.handle()); }

void open_inlet(const Call& call, Context& context) {
  const Argument options = call[1];
  call.plane.inlets.try_emplace(call.handle(), context, call.handle(),
                                Inlet::Settings{call.plane.leg(options["leg"]), options["rtp"].flag(),
                                                options["dsmcc"].flag(), options["sibling"].flag()});
}

void record(const Call& call, Context& /*context*/) {
  const Argument options = call[1];
  const Argument clock_zero = options["clockZero"];
  const Anchor anchor{options["start"].time(),
                      options["first"].flag(),
                      options["live"].flag(),
                      options["rtpTime"].maybe<uint32_t>(),
                      options["atAccess"].flag(),
                      options["stamp"].maybe<uint64_t>(),
                      clock_zero.given() ? std::optional(clock_zero.date()) : std::nullopt,
                      options["layers"].maybe<uint8_t>().value_or(kAllLayers)};
  inlet(call).record(options["fill"].whole<FillId>(), options["track"].track(), anchor,
                     options["sequence"].maybe<uint16_t>());
}

Napi::Value inlet_status(const Call& call, Context& /*context*/) {
  const Inlet& subject = inlet(call);
  const Fill* fill = subject.fill();
  return Result(call.env())
      .set("position", fill != nullptr ? fill->position() : std::nullopt)
      .set("recording", fill != nullptr && fill->recording())
      .set("merged", fill != nullptr && fill->merged())
      .set("endCode", fill != nullptr && fill->end_code())
      .set("astray", fill != nullptr && fill->astray())
      .set("nextSequence", subject.next_sequence())
      .set("silentSeconds", Nanos{Clock::now() - subject.heard()})
      .object();
}

Napi::Value time_of(const Call& call, Context& /*context*/) {
  const Fill* fill = inlet(call).fill();
  const auto time = fill != nullptr ? fill->time_of(call[1].whole<uint32_t>()) : std::nullopt;
  return time ? Napi::Value::From(call.env(), std::chrono::duration<double>(*time).count()) : call.env().Undefined();
}

}  // namespace

void add_inlet_methods(Methods& methods) {
  methods.add("openInlet", open_inlet);
  methods.add("moveInlet", [](const Call& call, Context& /*context*/) { inlet(call).move(call.plane.leg(call[1])); });
  methods.add("record", record);
  methods.add("inletStatus", inlet_status);
  methods.add("timeOf", time_of);
  for (const auto& [name, action] : {std::pair{"holdInlet", &Inlet::hold},
                                     {"pauseInlet", &Inlet::pause},
                                     {"resumeInlet", &Inlet::resume},
                                     {"endInlet", &Inlet::end},
                                     {"stopInlet", &Inlet::stop}}) {
    methods.add(name, [action = action](const Call& call, Context& /*context*/) { (inlet(call).*action)(); });
  }
  methods.add_unlocked("sayOnInlet", [](const Call& call) {
    send_control(inlet(call).socket(), call[1].bytes(), call[2].whole<uint32_t>());
  });
}

}  // namespace ramreel
