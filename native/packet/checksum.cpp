#include "packet/checksum.hpp"

#include <arpa/inet.h>

#include <array>
#include <cstring>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

namespace ramreel {
namespace {

// The sum does not depend on byte order, so each of these adds native words, and the caller swaps once.

uint64_t add_words(Bytes bytes) {
  uint64_t sum = 0;
  const size_t whole = bytes.size() & ~size_t{3};
  for (size_t at = 0; at < whole; at += 4) {
    uint32_t word = 0;
    std::memcpy(&word, &bytes[at], 4);
    sum += word;
  }
  uint32_t rest = 0;
  if (whole < bytes.size()) std::memcpy(&rest, &bytes[whole], bytes.size() - whole);
  return sum + rest;
}

#if defined(__x86_64__)

[[gnu::target("avx2")]] uint64_t add_avx2(Bytes bytes) {
  const __m256i zero = _mm256_setzero_si256();
  __m256i low = zero;
  __m256i high = zero;
  for (; bytes.size() >= sizeof zero; bytes = bytes.subspan(sizeof zero)) {
    const __m256i words = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes.data()));
    low += _mm256_unpacklo_epi32(words, zero);
    high += _mm256_unpackhi_epi32(words, zero);
  }
  const __m256i sums = low + high;
  return sums[0] + sums[1] + sums[2] + sums[3] + add_words(bytes);
}

const std::array kAdders{Adder{"scalar", add_words, true},
                         Adder{"avx2", add_avx2, (__builtin_cpu_init(), __builtin_cpu_supports("avx2") != 0)}};

#elif defined(__ARM_NEON)

uint64_t add_neon(Bytes bytes) {
  uint64x2_t first = vdupq_n_u64(0);
  uint64x2_t second = first;
  for (; bytes.size() >= 32; bytes = bytes.subspan(32)) {
    first = vpadalq_u32(first, vreinterpretq_u32_u8(vld1q_u8(bytes.data())));
    second = vpadalq_u32(second, vreinterpretq_u32_u8(vld1q_u8(bytes.data() + 16)));
  }
  const uint64x2_t sums = vaddq_u64(first, second);
  return vgetq_lane_u64(sums, 0) + vgetq_lane_u64(sums, 1) + add_words(bytes);
}

const std::array kAdders{Adder{"scalar", add_words, true}, Adder{"neon", add_neon, true}};

#else

const std::array kAdders{Adder{"scalar", add_words, true}};

#endif

// Headers are too short to gain by vectors.
constexpr size_t kLeastVectorBytes = 64;

}  // namespace

std::span<const Adder> adders() { return kAdders; }

const Adder& best_adder() { return kAdders.back().supported ? kAdders.back() : kAdders.front(); }

uint16_t ones_sum(Bytes bytes, const Adder& adder) { return ntohs(fold(adder.add(bytes))); }

uint16_t ones_sum(Bytes bytes) {
  return bytes.size() < kLeastVectorBytes ? ntohs(fold(add_words(bytes))) : ones_sum(bytes, best_adder());
}

}  // namespace ramreel
