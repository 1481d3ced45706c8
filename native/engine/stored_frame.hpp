#pragma once

#include "engine/walker.hpp"

namespace ramreel {

// The stored packets from a walker's place on that bear one presentation time: a picture, or a piece of sound.
struct StoredFrame {
  // Whatever is beyond these counts as another frame.
  static constexpr size_t kMaxBytes = 4 << 20;
  static constexpr uint32_t kMaxRecords = 1 << 15;
  // Parameter sets may come under a timestamp of their own, and then go with the next picture.
  static constexpr uint32_t kMaxLeadInRecords = 32;

  uint32_t records = 0;
  Ticks pts = 0;  // On the walker's line.
  bool access = false;
  // Cameras get the marker bit wrong, so a frame is known to be whole only when the next has begun. Until then, this is
  // the block at whose end it breaks off.
  const Block* unfinished_in = nullptr;

  // Leaves the walker after the frame.
  static StoredFrame pass(Walker& walker, bool video) {
    StoredFrame frame;
    bool has_picture = !video;
    for (size_t bytes = 0; const Record* record = walker.peek(); walker.pass_record(), ++frame.records) {
      const Ticks pts = walker.base() + record->pts;
      const bool another = frame.records > 0 && pts != frame.pts && (has_picture || frame.records > kMaxLeadInRecords);
      bytes += record->payload_size;
      if (another || bytes > kMaxBytes || frame.records == kMaxRecords) return frame;
      frame.pts = pts;
      frame.access |= record->has_access;
      has_picture |= Grade{record->kind}.picture();
    }
    if (!walker.block().last || walker.block().writer != 0) frame.unfinished_in = &walker.block();
    return frame;
  }

  static StoredFrame at(const Walker& start, bool video) {
    Walker walker = start.copy();
    return pass(walker, video);
  }

  // Calls `action` with the media of each packet, and with whether packets were lost just before it.
  template <typename Action>
  void for_each_payload(const Walker& start, Action action) const {
    Walker walker = start.copy();
    for (uint32_t left = records; const Record* record = left > 0 ? walker.peek() : nullptr; --left) {
      action(record->media(), walker.take_lost() > 0);
      walker.pass_record();
    }
  }
};

}  // namespace ramreel
