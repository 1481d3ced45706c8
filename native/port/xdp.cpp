#include "port/xdp.hpp"

#include <stdexcept>

#ifndef RAMREEL_XDP
std::unique_ptr<ramreel::Xdp> ramreel::Xdp::open(const Settings& /*settings*/, Poller& /*poller*/) {
  throw std::runtime_error(
      "xdp is missing from this build, for lack of libxdp1, or of clang, libbpf-dev or libxdp-dev when it was "
      "compiled");
}
#endif
