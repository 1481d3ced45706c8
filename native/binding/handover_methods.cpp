#include <fcntl.h>

#include "binding/convert.hpp"
#include "engine/handover.hpp"
#include "os/parcel.hpp"

namespace ramreel::js {

// NOLINTBEGIN(readability-convert-member-functions-to-static): the declaration makes them members.
int32_t Native::store_descriptor(const Turn& turn) { return turn->store.descriptor(); }
void Native::resume(const Turn& turn) { turn->set_suspended(false); }
// NOLINTEND(readability-convert-member-functions-to-static)

Parcel Native::suspend(const Turn& turn) {
  turn->set_suspended(true);
  Handover handover(*turn);
  plane().carry(handover);
  return {.bytes = {std::move(handover.saved())}, .descriptors = handover.descriptors()};
}

std::vector<Handle> Native::load(const Turn& turn, Bytes bytes, const std::vector<int32_t>& descriptors) {
  if (!turn->first.suspended()) throw std::logic_error("the engine is running");
  Handover handover(*turn, bytes, descriptors);
  plane().carry(handover);
  std::vector<Handle> handles;
  const auto list = [&](const auto&... maps) {
    (std::ranges::for_each(maps, [&](const auto& entry) { handles.push_back(entry.first); }), ...);
  };
  list(plane().cursors, plane().inlets, plane().sockets, plane().bridges, plane().conduits);
  return handles;
}

int32_t Addon::duplicate(int32_t fd, int32_t least) {
  return checked(fcntl(fd, F_DUPFD_CLOEXEC, least), "duplicate a descriptor");
}

void Addon::send_parcel(int32_t socket, Bytes bytes, const std::vector<int32_t>& descriptors, Nanos patience) {
  ParcelPost(socket, patience).send(bytes, descriptors);
}

bool Addon::parcel_arrives(int32_t socket, Nanos patience) { return ParcelPost(socket, patience).arrives(); }

Parcel Addon::receive_parcel(int32_t socket, Nanos patience) {
  auto [bytes, descriptors] = ParcelPost(socket, patience).receive();
  return {.bytes = {std::move(bytes)}, .descriptors = std::move(descriptors)};
}

}  // namespace ramreel::js
