#pragma once

#include <optional>

#include "packet/endpoint.hpp"
#include "xdp/flow_key.h"

namespace ramreel {

FlowKey key_of(const Endpoint& from, const Endpoint& to);

struct Steered {
  FlowKey key;
  Bytes datagram;
  uint8_t traffic_class;
};

// Does what the kernel would have done for a frame that the XDP program redirected. Nothing if it is damaged.
std::optional<Steered> read_frame(Bytes frame);

}  // namespace ramreel
