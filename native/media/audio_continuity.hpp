#pragma once

#include <array>

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// Hops from one audio frame header to the next, in MPEG audio, ADTS and AC-3. After a loss, a hop lands on no header.
// Time stamps would not do, since a sound stream may have gaps in them.
class AudioContinuity {
 public:
  // Returns false if something is missing.
  bool see(uint8_t stream, Bytes bytes);

  void carry(Archive& archive) { archive(chains_); }

 private:
  static constexpr size_t kMaxStreams = 8;

  struct Chain {
    bool follow(Bytes bytes);

    uint8_t stream = 0;
    size_t body_left = 0;
    uint64_t header = 0;
    size_t header_size = 0;
    int hops = 0;

    void carry(Archive& archive) { archive(stream, body_left, header, header_size, hops); }
  };

  std::array<Chain, kMaxStreams> chains_;
};

}  // namespace ramreel
