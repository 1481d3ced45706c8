#pragma once

#include "store/store.hpp"

namespace ramreel {

// A byte of media in a block.
struct Place {
  Block* block = nullptr;
  uint32_t offset = 0;  // Of the record.
  uint32_t skip = 0;    // Into its media. Only a system stream is entered in mid-record.

  void carry(Archive& archive) {
    archive.store->carry(archive, block);
    archive(offset, skip);
  }
};

// Goes forward through linked blocks, with the current one pinned. It keeps time on a line of its own, so that a
// splice may move the run under it and it feels nothing.
class Walker {
 public:
  static constexpr uint64_t kExactOnly = ~uint64_t{0};
  static constexpr uint64_t kEveryLink = 0;

  // `base` is the time of the block's base on the walker's line. Lossy links made after `lossy_after` are crossed.
  // A block with fewer than `layers` is a dead end.
  Walker(Store& store, Place place, Ticks base, uint64_t lossy_after = kExactOnly, uint8_t layers = kAllLayers)
      : store_(&store),
        block_(store, *place.block),
        offset_(place.offset),
        skip_(place.skip),
        base_(base),
        lossy_after_(lossy_after),
        layers_(layers) {}

  // Only to be loaded.
  Walker() = default;
  void carry(Archive& archive) {
    store_ = archive.store;
    archive(block_, offset_, skip_, base_, lossy_after_, layers_, lossless_, lost_);
  }

  Walker copy() const {
    Walker twin(*store_, place(), base_, lossy_after_, layers_);
    twin.lossless_ = lossless_;
    return twin;
  }

  // The next record, or null at a dead end.
  const Record* peek() {
    while (offset_ >= block_->end) {
      Block* next = crosses(*block_) ? store_->next(*block_) : nullptr;
      if (next == nullptr) return nullptr;
      lost_ += block_->lost;
      offset_ = block_->next_entry;
      base_ += block_->step;
      block_ = Pin(*store_, *next);
    }
    return &block_->at(offset_);
  }

  void pass_record() {
    offset_ += block_->at(offset_).stride();
    skip_ = 0;
  }

  void pass_bytes(size_t count) {
    skip_ += static_cast<uint32_t>(count);
    if (skip_ == block_->at(offset_).media().size()) pass_record();
  }

  bool crosses(const Block& block) const {
    if (block.link == Link::exact) return true;
    const bool lossy = block.link == Link::lossy && block.link_serial > lossy_after_;
    if (block.link != Link::thin && !lossy) return false;
    const Block& next = *store_->next(block);
    return next.layers >= layers_ && !(lossy && lossless_ && !next.at(next.entry).streamed);
  }

  Place place() const { return {&*block_, offset_, skip_}; }
  Block& block() const { return *block_; }
  uint32_t offset() const { return offset_; }
  uint32_t skip() const { return skip_; }
  Ticks base() const { return base_; }
  void set_base(Ticks base) { base_ = base; }
  bool takes_thin() const { return layers_ != kAllLayers; }
  // A gap in what came over TCP is the origin's own. Any other is then a dead end.
  void set_lossless(bool lossless) { lossless_ = lossless; }
  void set_layers(uint8_t layers) { layers_ = layers; }
  // The title's time at the zero of the walker's line.
  Ticks zero() const { return block_->base - base_; }
  // Packets missing at the links crossed since the last call.
  uint32_t take_lost() { return std::exchange(lost_, 0); }

 private:
  Store* store_ = nullptr;
  Pin block_;
  uint32_t offset_ = 0;
  uint32_t skip_ = 0;
  Ticks base_ = 0;
  uint64_t lossy_after_ = kExactOnly;
  uint8_t layers_ = kAllLayers;
  bool lossless_ = false;
  uint32_t lost_ = 0;
};

}  // namespace ramreel
