#pragma once

#include "os/archive.hpp"
#include "packet/bytes.hpp"

namespace ramreel {

// A Program Stream has no counters, so whole packs can vanish without breaking it. The video inside does count:
// slices by their rows, and pictures by their temporal references.
class Mpeg2Continuity {
 public:
  // Takes the head of each unit. Returns false if something is missing before it.
  bool see(Bytes head);

  // Where streams are joined end to end, the first may stop short of its last B pictures.
  void forget_order() { next_shown_ = held_ = last_reference_ = kUnknown; }

  void carry(Archive& archive) {
    archive(place_, height_, row_, last_row_, field_, next_shown_, held_, last_reference_);
  }

 private:
  static constexpr int kUnknown = -1;
  enum class Place : uint8_t { unknown, headers, picture };

  bool see_slice(int row);
  bool end_picture();
  bool see_picture(Bytes head);
  bool show(int reference);

  Place place_ = Place::unknown;
  int height_ = 0;
  int row_ = 0;
  int last_row_ = 0;  // Of this picture; 0 if it need not have a slice in each row, as in MPEG-1.
  bool field_ = false;

  int next_shown_ = kUnknown;
  int held_ = kUnknown;  // The I or P picture that a decoder would show when the next arrives.
  int last_reference_ = kUnknown;
};

}  // namespace ramreel
