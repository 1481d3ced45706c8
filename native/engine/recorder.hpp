#pragma once

#include "engine/piece.hpp"
#include "engine/walker.hpp"
#include "os/archive.hpp"
#include "packet/mould.hpp"

namespace ramreel {

// Writes a fill's pieces as pre-built packets, block after block. Times come in as the reader counts them.
class Recorder {
 public:
  Recorder(Store& store, const Track& track, FillId fill, const Mould& mould, uint8_t layers);
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  ~Recorder() { release(); }

  // The next piece starts a run of its own, with the reader's zero at `zero` in the title.
  void begin_run(Ticks zero, bool first, bool exact_time);
  // The next piece carries on the run at whose end `end` stands.
  void adopt(const Walker& end);
  // Something is missing before the next piece.
  void break_run(uint32_t lost);
  // Something is missing in the last pieces, and it is not known where.
  void taint();

  // False if the store has no room, and the piece is lost.
  bool append(const Piece& piece);
  bool has_room(size_t bytes) const;

  // Gives up the write head, and returns where it was.
  std::optional<Walker> release();

  Block* tail() const { return tail_ ? &*tail_ : nullptr; }
  bool broken() const { return lost_.has_value(); }
  Ticks zero() const { return tail_ ? tail_->base - base_ : zero_; }
  // True once after each block that is sealed.
  bool take_sealed() { return std::exchange(sealed_, false); }

  void carry(Archive& archive) {
    archive(track_, fill_, mould_, layers_, tail_, base_, zero_, first_, exact_time_, lost_, wanted_size_, order_,
            sealed_);
  }

 private:
  bool fits(const Piece& piece, uint32_t stride) const;
  void write(Block& block, const Piece& piece, uint32_t stride);
  bool open(const Piece& piece, uint32_t stride);
  void seal();

  Store& store_;
  Track track_;
  FillId fill_;
  Mould mould_;
  uint8_t layers_;

  Pin tail_;
  Ticks base_ = 0;  // The reader's time at the tail's base.
  Ticks zero_ = 0;  // Until there is a tail.
  bool first_ = false;
  bool exact_time_ = false;
  std::optional<uint32_t> lost_;
  size_t wanted_size_;
  uint32_t order_ = 0;
  bool sealed_ = false;
};

}  // namespace ramreel
