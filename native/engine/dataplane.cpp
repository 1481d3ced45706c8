#include "engine/dataplane.hpp"

#include <algorithm>

#include "engine/handover.hpp"

namespace ramreel {
namespace {

// Calls `action` for each resource in the order in which they were made, since a later one's hold on a channel counts
// before an earlier one's. When loading, the resource is null, and the action must make it.
template <typename Resource, typename Action>
void each_in_order(Handover& handover, std::unordered_map<Handle, Resource>& resources, Action action) {
  std::vector<Handle> handles;
  handles.reserve(resources.size());
  for (const auto& [handle, resource] : resources) handles.push_back(handle);
  std::ranges::sort(handles);
  handover(handles);
  for (const Handle handle : handles) action(handle, handover.loading() ? nullptr : &resources.at(handle));
}

}  // namespace

void Dataplane::carry(Handover& handover) {
  Context& context = handover.context;
  context.hold_all();
  handover(context.store, context.events);
  each_in_order(handover, conduits, [&](Handle handle, auto* /*saved*/) { handover.conduit(conduits[handle]); });
  if (handover.version() >= 2)
    each_in_order(handover, conduits,
                  [&](Handle handle, auto* /*saved*/) { conduits.at(handle)->carry_role(handover); });
  each_in_order(handover, sockets, [&](Handle handle, ControlSocket* saved) {
    int socket = saved != nullptr ? saved->socket.get() : -1;
    handover.descriptor(socket);
    const bool v6 = handover.exchange(saved != nullptr && saved->v6);
    if (saved == nullptr) sockets.try_emplace(handle, context, handle, Descriptor(socket), v6, Channel::Mode::post);
    if (handover.version() >= 2) handover(sockets.at(handle).channel);
  });
  each_in_order(handover, inlets, [&](Handle handle, Inlet* saved) {
    const Inlet::Settings settings = Inlet::carry_settings(handover, saved);
    inlets.try_emplace(handle, context, handle, settings).first->second.carry(handover);
  });
  each_in_order(handover, bridges, [&](Handle handle, Bridge* saved) {
    const auto [one, other] = Bridge::carry_settings(handover, saved);
    bridges.try_emplace(handle, context, one, other).first->second.carry(handover);
  });
  each_in_order(handover, cursors, [&](Handle handle, Cursor* saved) {
    const auto lanes = Cursor::carry_settings(handover, saved);
    cursors.try_emplace(handle, context, handle, lanes, 0).first->second.carry(handover);
  });
  Archive::require(!handover.loading() || handover.all_read());
}

}  // namespace ramreel
