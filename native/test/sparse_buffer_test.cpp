#include "os/sparse_buffer.hpp"

#include <doctest/doctest.h>

namespace ramreel {
namespace {

bool is_resident(void* page) {
  unsigned char state = 0;
  return mincore(page, 1, &state) == 0 && (state & 1U) != 0;
}

TEST_CASE("a sparse buffer leaves no pages behind with the allocator") {
  constexpr size_t kSparseBytes = 1 << 20;
  auto buffer = make_sparse_buffer<kSparseBytes>();
  buffer->fill(1);
  void* middle = &buffer->at(kSparseBytes / 2);
  size_t room = kSparseBytes / 2;
  REQUIRE(std::align(static_cast<size_t>(getpagesize()), 1, middle, room) != nullptr);
  REQUIRE(is_resident(middle));

  buffer.reset();
  CHECK_FALSE(is_resident(middle));
}

}  // namespace
}  // namespace ramreel
