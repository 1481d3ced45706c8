#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cstdint>
#include <memory>

namespace ramreel {

// The allocator reuses freed room at other offsets, so pages that it kept would add up until all were resident.
struct ReturnPages {
  template <size_t kBytes>
  void operator()(std::array<uint8_t, kBytes>* bytes) const {
    const std::unique_ptr<std::array<uint8_t, kBytes>> owner(bytes);
    const auto page = static_cast<size_t>(getpagesize());
    void* first = bytes;
    size_t room = kBytes;
    if (std::align(page, page, first, room) != nullptr) madvise(first, room - room % page, MADV_DONTNEED);
  }
};

// A buffer sized for the worst case, which costs only the pages that its owner has written to.
template <size_t kBytes>
using SparseBuffer = std::unique_ptr<std::array<uint8_t, kBytes>, ReturnPages>;

template <size_t kBytes>
SparseBuffer<kBytes> make_sparse_buffer() {
  return SparseBuffer<kBytes>(std::make_unique_for_overwrite<std::array<uint8_t, kBytes>>().release());
}

}  // namespace ramreel
