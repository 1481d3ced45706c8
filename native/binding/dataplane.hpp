#pragma once

#include <memory>
#include <stdexcept>
#include <unordered_map>

#include "binding/convert.hpp"
#include "engine/bridge.hpp"
#include "engine/channel.hpp"
#include "engine/cursor.hpp"
#include "engine/engine.hpp"
#include "engine/inlet.hpp"

namespace ramreel {

// An engine, and all that JavaScript holds of it by handle. Closing it ends them in the right order.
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

  Leg leg(const Argument& given) const;

  Engine engine;
  std::unordered_map<Handle, Inlet> inlets;
  std::unordered_map<Handle, Cursor> cursors;
  std::unordered_map<Handle, ControlSocket> sockets;
  std::unordered_map<Handle, Bridge> bridges;
  std::unordered_map<Handle, std::shared_ptr<Conduit>> conduits;
};

// One call from JavaScript.
struct Call {
  Dataplane& plane;
  const Napi::CallbackInfo& info;

  Argument operator[](size_t at) const { return Argument(info[at]); }
  Handle handle() const { return (*this)[0].whole<Handle>(); }
  Napi::Env env() const { return info.Env(); }
};

// Puts functions on the JavaScript object that stands for a Dataplane.
class Methods {
 public:
  using Owner = std::shared_ptr<std::unique_ptr<Dataplane>>;

  Methods(Napi::Object object, Owner owner) : object_(object), owner_(std::move(owner)) {}

  // `method` takes a Call, and runs outside a turn.
  template <typename Method>
  void add_unlocked(const char* name, Method method) {
    const auto function = [owner = owner_, method](const Napi::CallbackInfo& info) {
      if (!*owner) throw std::logic_error("the dataplane is closed");
      return method(Call{**owner, info});
    };
    object_.Set(name, Napi::Function::New(object_.Env(), function, name));
  }

  // `method` takes a Call and the Context, and runs in a turn.
  template <typename Method>
  void add(const char* name, Method method) {
    add_unlocked(name, [method](const Call& call) {
      const Engine::Turn turn(call.plane.engine);
      return method(call, *turn);
    });
  }

 private:
  Napi::Object object_;
  Owner owner_;
};

void add_store_methods(Methods& methods);
void add_inlet_methods(Methods& methods);
void add_cursor_methods(Methods& methods);
void add_conduit_methods(Methods& methods);

}  // namespace ramreel
