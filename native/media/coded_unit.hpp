#pragma once

#include <cstddef>

#include "media/reading.hpp"
#include "os/archive.hpp"

// A unit is a NAL unit, or what follows an MPEG start code. Its head is its first few bytes, without the 00 00 01.
namespace ramreel {

constexpr size_t kMaxHeadBytes = 128;

enum class UnitRole : uint8_t {
  other,       // Says nothing about where pictures begin.
  prefix,      // Comes before a picture and belongs to it, as do the next three.
  parameters,  // An SPS, a sequence header or a video object layer.
  group,       // A group of pictures header.
  recovery,    // An SEI that holds a recovery point.
  picture,     // A picture header, or a picture's first slice.
  slice,       // Any later slice.
};

// The kinds of parameter set that a decoder needs before it can start. Each is one bit.
enum class ParameterSet : uint8_t { none = 0, video = 1, sequence = 2, picture = 4 };

struct Unit {
  UnitRole role = UnitRole::other;
  bool intra = false;                    // A picture that refers to no other.
  bool refresh = false;                  // Nor do later pictures refer past it.
  bool disposable = false;               // No picture of its own temporal layer or a lower one refers to it.
  std::optional<uint8_t> temporal_id{};  // H.264 gives it in a unit of its own, before the slice.
  uint8_t enhancement = 0;               // From 1 for H.264's spatial and quality layers.
  bool lasting = false;                  // A parameter set other than those of the role `parameters`.
  ParameterSet set = ParameterSet::none;
};

// How long a head is worth collecting, given its first byte.
size_t head_bytes(Codec codec, uint8_t first);

// `head` is not empty.
Unit classify_unit(Codec codec, Bytes head);

// What must come with a key picture for a decoder to start there.
enum class Entry : uint8_t { anywhere, at_group_or_parameters, at_parameters };

// Groups units into access units, and tells which of those are random access points.
class AccessUnits {
 public:
  struct Step {
    bool begins = false;  // The unit is the first of an access unit.
    bool key = false;     // It starts a key picture.
    bool access = false;  // A decoder can start at this access unit, or recover from it within a few pictures.
  };

  explicit AccessUnits(Entry entry)
      : entry_(entry), needed_sets_(entry == Entry::anywhere ? 0 : static_cast<unsigned>(ParameterSet::sequence)) {}

  Step see(Unit unit);

  // The stream's parameter sets are no longer those described, so a decoder can start only where they are repeated.
  void outdate_description() { entry_ = Entry::at_parameters; }

  // An access unit has begun, and its picture has not.
  bool before_picture() const { return roles_ != 0; }
  bool has(UnitRole role) const { return roles_ >> static_cast<int>(role) & 1; }

  void carry(Archive& archive) { archive(entry_, sets_, needed_sets_, roles_); }

 private:
  bool can_enter() const;

  Entry entry_;
  unsigned sets_ = 0;     // The kinds of parameter set seen since the last picture.
  unsigned needed_sets_;  // The kinds ever seen, and any that no description holds.
  unsigned roles_ = 0;    // One bit for each role seen since the last picture.
};

// Puts pictures into layers. Ordinary video has three: key, reference and disposable pictures. Scalable video has its
// key pictures, then its temporal layers, then its spatial and quality layers.
class Grader {
 public:
  // Nothing unless the unit starts a picture or enhances one.
  std::optional<Grade> see(const Unit& unit, bool key);

  void carry(Archive& archive) { archive(temporal_id_, top_temporal_id_); }

 private:
  uint8_t temporal_id_ = 0;
  uint8_t top_temporal_id_ = 0;
};

}  // namespace ramreel
