#include <fcntl.h>

#include "binding/dataplane.hpp"

namespace ramreel {
namespace {

Conduit& conduit(const Call& call) { return *call.plane.conduits.at(call.handle()); }

void open_conduit(const Call& call, Context& context) {
  Descriptor socket(checked(fcntl(call[1].whole<int>(), F_DUPFD_CLOEXEC, 0), "take over a connection"));
  call.plane.conduits.emplace(call.handle(),
                              std::make_shared<Conduit>(context, call.handle(), std::move(socket), call[2].bytes()));
}

void open_bridge(const Call& call, Context& context) {
  const auto side = [&](const Argument& given) {
    return Bridge::Side{call.plane.leg(given["leg"]), given["rtp"].flag(), given["latches"].flag()};
  };
  call.plane.bridges.try_emplace(call.handle(), context, side(call[1]), side(call[2]));
}

}  // namespace

Leg Dataplane::leg(const Argument& given) const {
  if (given["conduit"].given()) {
    return {.conduit = conduits.at(given["conduit"].whole<Handle>()), .channel = given["channel"].whole<uint8_t>()};
  }
  Leg leg{given["local"].endpoint(), given["remote"].endpoint(), given["flowLabel"].whole<uint32_t>()};
  if (const Argument sources = given["otherSources"]; sources.given()) {
    leg.other_sources = sources.list([](const Argument& subnet) {
      return Subnet{Address::parse(subnet["address"].text()), subnet["bits"].whole<uint8_t>()};
    });
  }
  if (const Argument multicast = given["multicast"]; multicast.given()) {
    leg.multicast = {multicast["hops"].whole<int>(), multicast["interface"].text()};
  }
  return leg;
}

void add_conduit_methods(Methods& methods) {
  methods.add("openConduit", open_conduit);
  methods.add("sayOnConduit", [](const Call& call, Context& /*context*/) {
    conduit(call).say(call[1].bytes());
    return Napi::Value::From(call.env(), conduit(call).backlog_bytes());
  });
  methods.add("acknowledge",
              [](const Call& call, Context& /*context*/) { conduit(call).acknowledge(call[1].whole<size_t>()); });
  methods.add("endConduit", [](const Call& call, Context& /*context*/) { conduit(call).end(); });
  methods.add("openBridge", open_bridge);
  methods.add("holdBridge", [](const Call& call, Context& /*context*/) {
    call.plane.bridges.at(call.handle()).hold(call[1].flag());
  });
}

}  // namespace ramreel
