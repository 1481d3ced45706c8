#include "media/mpeg2_continuity.hpp"

#include <utility>

#include "media/picture_times.hpp"

namespace ramreel {
namespace {

constexpr int kMaxPlainHeight = 2800;  // Above this, the start code holds only part of the row.

}  // namespace

bool Mpeg2Continuity::see(Bytes head) {
  const uint8_t code = head[0];
  if (code >= 0x01 && code <= 0xAF) return see_slice(code);
  if (code == 0xB5 && head.size() >= 4 && head[1] >> 4 == 8) {
    field_ = (head[3] & 3) != 3;
    last_row_ = field_ ? (height_ + 31) / 32 : (height_ + 15) / 16;
  }
  if (code != 0 && code != 0xB3 && code != 0xB7 && code != 0xB8) return true;

  bool whole = end_picture();
  if (code == 0) return see_picture(head) && whole;
  if (code == 0xB3 && head.size() >= 4) height_ = load16(&head[2]) & 0x0FFF;
  if (code == 0xB8) whole = show(held_) && whole;
  if (code != 0xB3) forget_order();
  return whole;
}

bool Mpeg2Continuity::see_slice(int row) {
  if (place_ != Place::picture) return std::exchange(place_, Place::unknown) == Place::unknown;
  const int step = row - std::exchange(row_, row);
  return height_ > kMaxPlainHeight || (step >= 0 && (step <= 1 || last_row_ == 0));
}

bool Mpeg2Continuity::end_picture() {
  const bool whole = place_ != Place::picture || row_ >= last_row_ || height_ > kMaxPlainHeight;
  place_ = Place::headers;
  row_ = last_row_ = 0;
  return whole;
}

bool Mpeg2Continuity::see_picture(Bytes head) {
  place_ = Place::picture;
  const int reference = temporal_reference(head);
  const bool after_field = std::exchange(field_, false);
  if (std::exchange(last_reference_, reference) == reference && after_field) return true;
  const bool bidirectional = head.size() >= 3 && (head[2] >> 3 & 7) == 3;
  return show(bidirectional ? reference : std::exchange(held_, reference));
}

bool Mpeg2Continuity::show(int reference) {
  if (reference == kUnknown) return true;
  const int expected = std::exchange(next_shown_, (reference + 1) % 1024);
  return expected == kUnknown || expected == reference;
}

}  // namespace ramreel
