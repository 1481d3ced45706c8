#pragma once

#include <memory>
#include <unordered_map>

#include "engine/outlet.hpp"

namespace ramreel {

// An archive that can also carry what the engine's resources share with each other: conduits and taps.
class Handover : public Archive {
 public:
  explicit Handover(Context& context) : context(context) {}
  Handover(Context& context, Bytes bytes, std::vector<int> descriptors)
      : Archive(bytes, std::move(descriptors)), context(context) {}

  // A conduit goes whole the first time, and after that by its handle.
  void conduit(std::shared_ptr<Conduit>& conduit);
  // A loaded leg opens no socket, but takes the one that it had when it was saved.
  void leg(Leg& leg, const Descriptor& socket);
  void tap(Outlet::Tap& tap);

  Context& context;

 private:
  std::unordered_map<Handle, std::shared_ptr<Conduit>> conduits_;
  std::unordered_map<uintptr_t, Outlet::Tap> taps_;
};

}  // namespace ramreel
