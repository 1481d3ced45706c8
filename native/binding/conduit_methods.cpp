#include <fcntl.h>

#include "binding/convert.hpp"

namespace ramreel::js {

void Native::open_conduit(const Turn& turn, Handle handle, int32_t fd, Bytes unread, bool tunnel) {
  Descriptor socket(checked(fcntl(fd, F_DUPFD_CLOEXEC, 0), "take over a connection"));
  const Conduit::Role role = tunnel ? Conduit::Role::unjoined_tunnel : Conduit::Role::rtsp;
  plane().conduits.emplace(handle, std::make_shared<Conduit>(*turn, handle, std::move(socket), unread, role));
}

void Native::join_conduits(const Turn& /*turn*/, Handle one, Handle other) {
  conduit(one).join(plane().conduits.at(other));
  conduit(other).join(plane().conduits.at(one));
}

uint64_t Native::say_on_conduit(const Turn& /*turn*/, Handle handle, Bytes bytes) {
  conduit(handle).say(bytes);
  return conduit(handle).backlog_bytes();
}

void Native::acknowledge(const Turn& /*turn*/, Handle handle, uint64_t bytes) { conduit(handle).acknowledge(bytes); }

void Native::set_received_class(const Turn& /*turn*/, Handle handle, uint8_t traffic_class) {
  conduit(handle).set_received_class(traffic_class);
}

void Native::end_conduit(const Turn& /*turn*/, Handle handle) { conduit(handle).end(); }

void Native::reset_conduit_on_close(const Turn& /*turn*/, Handle handle) { conduit(handle).reset_on_close(); }

void Native::open_bridge(const Turn& turn, Handle handle, const BridgeSide& one, const BridgeSide& other) {
  const auto side = [&](const BridgeSide& given) {
    return Bridge::Side{to_engine(given.leg, plane()), given.rtp, given.latches};
  };
  plane().bridges.try_emplace(handle, *turn, side(one), side(other));
}

void Native::hold_bridge(const Turn& /*turn*/, Handle handle, bool held) { plane().bridges.at(handle).hold(held); }

}  // namespace ramreel::js
