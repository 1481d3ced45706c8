#pragma once

#include <array>
#include <vector>

#include "engine/stored_frame.hpp"

namespace ramreel {

// The pictures that one worker has lately put into TS packets, so that other viewers of a title get the same bytes.
// There are two buffers: when the newer is full, the older is emptied and takes its place.
class RemuxedPictures {
 public:
  struct Picture {
    Bytes packets;
    uint8_t first_counter = 0;
  };

  // The caller must then send all that points into the buffers, and call `turn_over`.
  bool full() const { return entries_.empty() || newer().size() >= kBufferBytes; }

  // Nothing is allocated until a worker has a viewer who needs it.
  void turn_over() {
    entries_.resize(kEntries);
    ++generation_;
    buffers_[generation_ % 2].clear();
    buffers_[generation_ % 2].reserve(kBufferBytes + kMaxPictureBytes);
  }

  // If the picture is not here, `write` is given a buffer to append it to, beginning with that continuity counter.
  template <typename Write>
  Picture find(const Walker& start, const StoredFrame& frame, uint8_t counter, Write write) {
    const Name name{start.block().serial, start.offset(), frame.records};
    Entry& entry = entries_[((name.serial << 20 ^ name.offset) * kGoldenRatio >> 32) % kEntries];
    if (entry.name != name || entry.generation + 1 < generation_) {
      std::vector<uint8_t>& buffer = buffers_[generation_ % 2];
      const size_t at = buffer.size();
      write(buffer);
      entry = {name, generation_, {Bytes(buffer).subspan(at), counter}};
      ++made;
    }
    return entry.picture;
  }

  uint64_t made = 0;

 private:
  static constexpr size_t kBufferBytes = 8 << 20;
  // Start codes make the smallest units five thirds as large, and parameter sets and TS headers add the rest.
  static constexpr size_t kMaxPictureBytes = 2 * StoredFrame::kMaxBytes;
  static constexpr size_t kEntries = 8192;
  static constexpr uint64_t kGoldenRatio = 0x9E37'79B9'7F4A'7C15;

  struct Name {
    uint64_t serial = 0;
    uint32_t offset = 0;
    uint32_t records = 0;
    bool operator==(const Name&) const = default;
  };

  struct Entry {
    Name name;
    uint64_t generation = 0;
    Picture picture;
  };

  const std::vector<uint8_t>& newer() const { return buffers_[generation_ % 2]; }

  std::array<std::vector<uint8_t>, 2> buffers_;
  std::vector<Entry> entries_;
  uint64_t generation_ = 0;
};

}  // namespace ramreel
