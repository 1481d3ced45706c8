#pragma once

#include <optional>

#include "engine/piece.hpp"
#include "engine/walker.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Compares `piece`, from byte `at` of its media, with the walker's next record. If they agree, both move past what
// was compared. An elementary stream agrees packet by packet, a system stream byte by byte, however it is cut.
bool step_together(const Track& track, Walker& walker, const Piece& piece, size_t& at);

// Finds where a fill's packets coincide with those that the store holds. Origins misreport where they start, add
// packets and re-cut datagrams, so time only says where to look, and the content decides.
class Overlap {
 public:
  // The walker stands between two records, level with byte `at` of the piece, and keeps the reader's time.
  struct Match {
    Walker walker;
    size_t at;
  };

  Overlap(Store& store, const Track& track, FillId fill) : store_(store), track_(track), fill_(fill) {}

  // Starts afresh. Blocks that end by `since`, in the reader's time, are behind the fill.
  void reset(Ticks since);
  void lose_step() { walker_.reset(); }

  // `zero` is the best estimate of the title's time at the reader's zero, and exact if `exact_time`.
  std::optional<Match> see(const Piece& piece, Ticks zero, bool exact_time);

  // Whether the fill has run alongside held blocks for too long to be the same content.
  bool differs() const;

  void carry(Archive& archive) {
    archive(track_, fill_, since_, walker_, agreed_records_, agreed_bytes_, misses_, last_search_, alongside_since_,
            alongside_for_, expected_, fresh_);
  }

 private:
  bool foreign(const Block& block, Ticks zero) const;
  const Block* alongside(Ticks time, Ticks zero, Ticks slack) const;
  std::optional<size_t> search(const Piece& piece, Ticks zero, bool exact_time);
  void search_packet(Block& block, const Piece& piece, Ticks zero, Ticks& nearest);
  std::optional<size_t> search_landmark(Block& block, const Piece& piece);
  enum class Verdict : uint8_t { differs, agrees, proven };
  Verdict verify(const Piece& piece, size_t& at, Ticks zero);
  void count_miss(const Piece& piece, Ticks zero, bool exact_time);

  Store& store_;
  Track track_;
  FillId fill_;

  Ticks since_ = 0;
  std::optional<Walker> walker_;
  size_t agreed_records_ = 0;
  size_t agreed_bytes_ = 0;

  size_t misses_ = 0;
  Ticks last_search_ = 0;
  std::optional<Ticks> alongside_since_;
  Ticks alongside_for_ = 0;
  bool expected_ = false;  // The fill began inside a held block, or both know their place.
  bool fresh_ = true;
};

}  // namespace ramreel
