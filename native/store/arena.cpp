#include "store/arena.hpp"

#include <algorithm>
#include <iterator>

namespace ramreel {

std::optional<Extent> Arena::take(size_t least, size_t wanted) {
  if (by_size_.empty()) return std::nullopt;
  wanted = round_up(std::max(least, wanted));
  auto fit = by_size_.lower_bound({wanted, 0});
  if (fit == by_size_.end()) --fit;
  const auto [size, offset] = *fit;
  if (size < least) return std::nullopt;

  erase({offset, size});
  if (size > wanted) insert({offset + wanted, size - wanted});
  return Extent{offset, std::min(size, wanted)};
}

void Arena::release(Extent extent) {
  if (extent.size == 0) return;
  if (const auto after = by_offset_.find(extent.offset + extent.size); after != by_offset_.end()) {
    extent.size += after->second;
    erase({after->first, after->second});
  }
  if (const auto after = by_offset_.lower_bound(extent.offset); after != by_offset_.begin()) {
    const auto [offset, size] = *std::prev(after);
    if (offset + size == extent.offset) {
      erase({offset, size});
      extent = {offset, size + extent.size};
    }
  }
  insert(extent);
}

void Arena::carry(Archive& archive) {
  const size_t count = archive.count(by_offset_.size());
  if (!archive.loading()) {
    for (std::pair<size_t, size_t> extent : by_offset_) archive(extent.first, extent.second);
    return;
  }
  for (size_t at = 0; at < count; ++at) {
    Extent extent{};
    archive(extent.offset, extent.size);
    insert(extent);
  }
}

void Arena::insert(Extent extent) {
  by_offset_.emplace(extent.offset, extent.size);
  by_size_.emplace(extent.size, extent.offset);
  free_bytes_ += extent.size;
  if (extent.size > kCrumb) usable_bytes_ += extent.size;
}

void Arena::erase(Extent extent) {
  by_offset_.erase(extent.offset);
  by_size_.erase({extent.size, extent.offset});
  free_bytes_ -= extent.size;
  if (extent.size > kCrumb) usable_bytes_ -= extent.size;
}

}  // namespace ramreel
