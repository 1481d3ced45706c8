#include "port/xdp.hpp"

#include <stdexcept>

#ifndef RAMREEL_XDP
std::unique_ptr<ramreel::Xdp> ramreel::Xdp::open(const Settings& /*settings*/, Poller& /*poller*/) {
  throw std::runtime_error("xdp is missing from this build, for lack of clang, libbpf-dev or libxdp-dev");
}
#endif
