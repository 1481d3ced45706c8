#pragma once

#include <napi.h>

namespace ramreel {

// Each adds its part of the addon's surface. src/dataplane/ declares the same parts for TypeScript.
void export_engine(Napi::Object exports);
void export_sockets(Napi::Object exports);
void export_survey(Napi::Object exports);

}  // namespace ramreel
