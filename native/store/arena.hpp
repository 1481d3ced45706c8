#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "os/archive.hpp"

namespace ramreel {

struct Extent {
  size_t offset;
  size_t size;
};

// Hands out extents of the mapping. A block can be any size, so scattered room makes short blocks, never a refusal.
class Arena {
 public:
  static constexpr size_t kGrain = 256;
  static constexpr size_t round_up(size_t size) { return (size + kGrain - 1) / kGrain * kGrain; }

  Arena() = default;
  explicit Arena(Extent whole) { release(whole); }

  // The closest fit for `wanted`, or else the largest extent that holds `least`.
  std::optional<Extent> take(size_t least, size_t wanted);
  void release(Extent extent);
  // Loads into an empty arena.
  void carry(Archive& archive);

  size_t free_bytes() const { return free_bytes_; }
  // Free bytes that are worth a block: crumbs between blocks do not count until their neighbours go.
  size_t usable_bytes() const { return usable_bytes_; }

 private:
  static constexpr size_t kCrumb = 16 << 10;

  void insert(Extent extent);
  void erase(Extent extent);

  std::map<size_t, size_t> by_offset_;
  std::set<std::pair<size_t, size_t>> by_size_;
  size_t free_bytes_ = 0;
  size_t usable_bytes_ = 0;
};

}  // namespace ramreel
