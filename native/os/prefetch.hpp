// With hundreds of flows, each one's memory has left the cache by its next turn. Any address is safe here.
#pragma once

#include <cstddef>

namespace ramreel {

constexpr size_t kCacheLine = 64;

// The cache to fill, as __builtin_prefetch numbers them. The second is for more than the first should hold.
enum class CacheLevel { second = 2, first = 3 };

template <CacheLevel Level = CacheLevel::first>
void prefetch_bytes(const void* start, size_t size) {
  for (size_t at = 0; at < size + kCacheLine - 1; at += kCacheLine) {
    __builtin_prefetch(static_cast<const char*>(start) + at, 0, static_cast<int>(Level));
    // Without this, GCC finds that a function which only prefetches does nothing, and drops every call to it.
    asm volatile("");
  }
}

}  // namespace ramreel
