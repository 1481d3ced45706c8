#include "packet/checksum.hpp"

#include <arpa/inet.h>

#include <cstring>

namespace ramreel {

uint16_t ones_sum(Bytes bytes) {
  // The sum does not depend on byte order, so add native words, which the compiler vectorises, and swap once.
  uint64_t sum = 0;
  const size_t whole = bytes.size() & ~size_t{3};
  for (size_t at = 0; at < whole; at += 4) {
    uint32_t word = 0;
    std::memcpy(&word, &bytes[at], 4);
    sum += word;
  }
  uint32_t rest = 0;
  if (whole < bytes.size()) std::memcpy(&rest, &bytes[whole], bytes.size() - whole);
  return ntohs(fold(sum + rest));
}

}  // namespace ramreel
