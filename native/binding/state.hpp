// What lies behind each JavaScript object that has methods. The generated class `X` derives from `XState`.
#pragma once

#include <memory>
#include <stdexcept>

#include "binding/values.hpp"
#include "engine/dataplane.hpp"
#include "media/key_picture.hpp"
#include "os/read_waiter.hpp"

namespace ramreel::js {

// A method whose first parameter is a Turn runs with the first worker's lock held.
using Turn = Engine::Turn;

class NativeState {
 public:
  NativeState(const Context::Settings& settings, const Callback& on_events)
      : plane_(std::make_unique<Dataplane>(settings, on_events.schedule)), release_callback_(on_events.release) {}

  Dataplane& plane() {
    if (!plane_) throw std::logic_error("the dataplane is closed");
    return *plane_;
  }
  void stop_engine() {
    // The store of a suspended engine may be another process's by now, and destructors would seal and unpin its blocks.
    if (plane_ && Turn(plane_->engine)->first.suspended()) std::ignore = plane_.release();
    plane_.reset();
  }

 protected:
  Inlet& inlet(Handle handle) { return plane().inlets.at(handle); }
  Cursor& cursor(Handle handle) { return held(plane().cursors.at(handle)); }
  Conduit& conduit(Handle handle) { return held(*plane().conduits.at(handle)); }
  void release_callback() { release_callback_(); }

 private:
  template <typename Resource>
  static Resource& held(Resource& resource) {
    resource.hold_worker();
    return resource;
  }

  std::unique_ptr<Dataplane> plane_;
  std::function<void()> release_callback_;
};

struct KeyPictureCutterState {
  explicit KeyPictureCutterState(int descriptor) : fd(descriptor) {}

  int fd;
  ramreel::KeyPictureCutter cutter;
};

struct NetlinkSocketState {
  NetlinkSocketState(Descriptor opened, const Callback& on_readable)
      : socket(std::move(opened)),
        waiter(std::in_place, socket, on_readable.schedule),
        release_callback(on_readable.release) {}

  Descriptor socket;
  std::optional<ReadWaiter> waiter;  // Empty once the socket has been closed.
  std::function<void()> release_callback;
};

struct FrameSocketState {
  // With protocol zero, the socket receives nothing.
  Descriptor socket{checked(::socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0), "open a packet socket")};
};

}  // namespace ramreel::js
