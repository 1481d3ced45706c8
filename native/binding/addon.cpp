#include <napi.h>

#include "binding/exports.hpp"

namespace {

Napi::Object initialise(Napi::Env /*env*/, Napi::Object exports) {
  ramreel::export_survey(exports);
  ramreel::export_engine(exports);
  ramreel::export_sockets(exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(ramreel, initialise)
