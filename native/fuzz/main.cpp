#include <map>
#include <string_view>

#include "fuzz/targets.hpp"

namespace {

void (*target)(ramreel::Bytes) = nullptr;

}  // namespace

// libFuzzer leaves words with two dashes alone, so one of those names the target.
extern "C" int LLVMFuzzerInitialize(const int* count, char*** words) {
  using namespace ramreel::fuzz;
  const std::map<std::string_view, decltype(target)> targets{
      {"--media", media}, {"--packets", packets}, {"--store", store}};
  for (const char* word : std::span(*words, *count)) {
    if (targets.contains(word)) target = targets.at(word);
  }
  require(target != nullptr);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  target({data, size});
  return 0;
}
