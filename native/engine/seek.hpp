#pragma once

#include <optional>

#include "engine/piece.hpp"
#include "engine/walker.hpp"
#include "os/archive.hpp"

namespace ramreel {

// A place where a decoder can start. Times are the title's.
struct Access {
  Place entry;
  Ticks send = 0;
  Ticks pts = 0;
  std::optional<uint64_t> stamp{};  // The key picture's PTS as a system stream carries it.

  void carry(Archive& archive) { archive(entry, send, pts, stamp); }
};

// Looks up random access points in one bitstream.
class Seeker {
 public:
  enum class By : uint8_t { presentation, sending };

  // In a live title a lost packet is gone for good, so runs are taken to carry on across it.
  Seeker(Store& store, const Track& track, By by, bool live, uint8_t layers = kAllLayers)
      : store_(store), track_(track), by_(by), live_(live), layers_(layers) {}

  // The latest point at or before `time`. Nothing if the store cannot be sure that there is no later one.
  std::optional<Access> locate(Ticks time) const;
  // The first packet of the title.
  std::optional<Access> title_start() const;
  // The first packet of a run that starts between two times.
  std::optional<Access> run_start(Ticks from, Ticks to) const;
  // The first packet that is due at or after `time` in a run that holds that time, whether or not it is a point.
  std::optional<Access> packet_at(Ticks time) const;
  // Just past the last packet held.
  std::optional<Access> write_head() const;

  // The nearest point on one side of `time`, that time included, in the run of `near`.
  std::optional<Access> before(Block& near, Ticks time) const;
  std::optional<Access> after(Block& near, Ticks time) const;

  Ticks time_of(const Access& access) const { return by_ == By::presentation ? access.pts : access.send; }

 private:
  bool usable(const Block& block) const { return !block.tainted && block.layers >= layers_; }
  Block* covering(Ticks time) const;
  Block* previous(const Block& block) const;
  Block* next(const Block& block) const;
  Ticks time_of(const Block& block, const Record& record) const;
  std::optional<Access> access_at(Block& block, uint32_t offset) const;

  Store& store_;
  Track track_;
  By by_;
  bool live_;
  uint8_t layers_;
};

inline std::optional<uint64_t> stamp_of(const Block& block, const Record& record) {
  if (block.clock == Block::kNoClock) return std::nullopt;
  return advance_clock(block.clock, record.pts);
}

}  // namespace ramreel
