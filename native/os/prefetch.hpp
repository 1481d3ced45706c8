#pragma once

#include <cstddef>

namespace ramreel {

// With hundreds of flows, each one's memory has left the cache by its next turn. Any address is safe here.
inline void prefetch_bytes(const void* start, size_t size) {
  constexpr size_t kCacheLine = 64;
  for (size_t at = 0; at < size + kCacheLine - 1; at += kCacheLine)
    __builtin_prefetch(static_cast<const char*>(start) + at);
}

}  // namespace ramreel
