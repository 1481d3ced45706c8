#pragma once

#include <limits>
#include <memory>
#include <optional>

#include "engine/piece.hpp"
#include "engine/walker.hpp"
#include "engine/window.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Fits video to a rate by dropping whole frames, and never leaves one without its references. This part decides, a
// window at a time. What a frame is made of is for the two kinds of stream to say.
class Thinner {
 public:
  // What to send for a record: other bytes, or the same with the marker set, or else the record as it is.
  struct Edit {
    Bytes payload{};
    bool mark = false;
  };

  // Null if the codec cannot be thinned.
  static std::unique_ptr<Thinner> make(Store& store, const Track& track);
  Thinner(Store& store, const Track& track);
  virtual ~Thinner() = default;

  // For each second of the title, with IP headers. It holds from the next window.
  void set_rate(double bytes_per_second) { rate_ = std::min(bytes_per_second, kNoLimit); }
  // No frame of this layer or above is sent, whatever the rate.
  void set_ceiling(uint8_t layers) { ceiling_ = layers; }
  // How much this track and the viewer's others have been sent in all. They share the rate.
  void count(uint64_t own, uint64_t others);
  // The lane has moved: to a random access point, or else into the middle of a group.
  virtual void restart(bool at_access);

  // Moves the walker past what is dropped, and returns the next record to send. Null at a dead end, and also while a
  // fill has yet to bring the rest of the window.
  virtual const Record* next(Walker& walker) = 0;
  // That record is being sent.
  virtual Edit take() = 0;

  bool awaits_fill() const { return awaits_fill_; }
  // Until the rate first proves too low, packets at a write head go on as they come.
  bool pressed() const { return pressed_; }
  // The rate at which to spread the present window, so that a key frame does not overflow the narrow link's queue.
  double spreading_rate() const { return spreading_rate_; }
  uint64_t frames() const { return frames_; }
  uint64_t dropped_frames() const { return dropped_frames_; }

  virtual void carry(Archive& archive) {
    archive(track_, rate_, ceiling_, spreading_rate_, credit_, sent_, others_, others_counted_, metered_from_,
            sent_before_, at_, current_, intact_, key_pts_, fresh_, pressed_, awaits_fill_, frames_, dropped_frames_,
            window_);
  }

 protected:
  // Decides on the frame that starts at the walker. False if that has to wait.
  bool enter(const Walker& walker, const Record& record, std::optional<Ticks> pts);
  const std::optional<Frame>& current() const { return current_; }
  const Frame* upcoming() { return at_ < window_.frames().size() ? &window_.frames()[at_] : nullptr; }
  // Lists the frames from the scout on. False if they were not understood.
  virtual bool gather(Walker& scout, Window& window) = 0;

 private:
  static constexpr Ticks kLongAgo = std::numeric_limits<Ticks>::min();
  static constexpr double kNoLimit = 1e12;

  bool can_see(const Walker& walker, Ticks until) const;
  bool within_rate(Ticks send);
  void plan(const Walker& walker);
  void drop_orphans();
  void note(const Frame& frame);

  Store& store_;
  Track track_;
  double rate_ = kNoLimit;
  uint8_t ceiling_ = kAllLayers;
  double spreading_rate_ = kNoLimit;
  double credit_ = 0;  // What whole frames left over of earlier windows, or overdrew.
  uint64_t sent_ = 0;
  uint64_t others_ = 0;
  uint64_t others_counted_ = 0;
  std::optional<Ticks> metered_from_;
  uint64_t sent_before_ = 0;

  size_t at_ = 0;
  std::optional<Frame> current_;
  uint8_t intact_ = kAllLayers;  // The layers below this have lost no reference since the last key frame.
  Ticks key_pts_ = kLongAgo;
  bool fresh_ = true;  // Part of the first frame may have been sent before there was a thinner.
  bool pressed_ = false;
  bool awaits_fill_ = false;
  uint64_t frames_ = 0;
  uint64_t dropped_frames_ = 0;
  Window window_;
};

}  // namespace ramreel
