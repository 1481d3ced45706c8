#pragma once

#include <memory>
#include <unordered_map>

#include "engine/bridge.hpp"
#include "engine/channel.hpp"
#include "engine/cursor.hpp"
#include "engine/engine.hpp"
#include "engine/inlet.hpp"

namespace ramreel {

// An engine, and all that the control plane holds of it by handle. Closing it ends them in the right order.
class Dataplane {
 public:
  Dataplane(const Context::Settings& settings, std::function<void()> notify) : engine(settings, std::move(notify)) {}
  Dataplane(const Dataplane&) = delete;
  Dataplane& operator=(const Dataplane&) = delete;
  ~Dataplane() {
    const Engine::Turn turn(engine);
    cursors.clear();
    inlets.clear();
    sockets.clear();
    bridges.clear();
    conduits.clear();
  }

  // Saves all of it, or loads it into one that is empty. Either way the workers must be suspended.
  void carry(Handover& handover);

  Engine engine;
  std::unordered_map<Handle, Inlet> inlets;
  std::unordered_map<Handle, Cursor> cursors;
  std::unordered_map<Handle, ControlSocket> sockets;
  std::unordered_map<Handle, Bridge> bridges;
  std::unordered_map<Handle, std::shared_ptr<Conduit>> conduits;
};

}  // namespace ramreel
