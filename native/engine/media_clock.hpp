#pragma once

#include <algorithm>
#include <cmath>

#include "media/timeline.hpp"
#include "os/archive.hpp"

namespace ramreel {

// A cursor's clock: when each moment of the media is due. The first stretch may go faster than the rest.
class MediaClock {
 public:
  struct Settings {
    double pace = 1;  // Infinite: everything is due at once.
    Nanos fast_length{};
    double fast_factor = 1;
  };

  void start(const Settings& settings, Nanos media, Instant now) {
    pace_ = settings.pace;
    fast_until_ = static_cast<double>((media + settings.fast_length).count());
    fast_pace_ = std::max(settings.pace, settings.fast_factor);
    align(media, now);
  }

  // Makes `media` the moment that is due now.
  void align(Nanos media, Instant now) { boundary_ = now - past_boundary(media); }

  Instant due(Nanos media) const { return boundary_ + past_boundary(media); }

  Nanos media_at(Instant time) const {
    const auto past = static_cast<double>((time - boundary_).count());
    return Nanos{static_cast<int64_t>(fast_until_ + (unpaced() ? 0 : past * (past < 0 ? fast_pace_ : pace_)))};
  }

  double pace() const { return pace_; }
  bool slow() const { return pace_ < 1; }
  bool unpaced() const { return std::isinf(pace_); }

  void carry(Archive& archive) { archive(pace_, fast_pace_, fast_until_, boundary_); }

 private:
  Nanos past_boundary(Nanos media) const {
    const double past = static_cast<double>(media.count()) - fast_until_;
    return Nanos{static_cast<int64_t>(past / (past < 0 ? fast_pace_ : pace_))};
  }

  double pace_ = 1;
  double fast_pace_ = 1;
  double fast_until_ = 0;
  Instant boundary_;  // When the fast stretch ends.
};

}  // namespace ramreel
