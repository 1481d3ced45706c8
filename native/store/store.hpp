#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "store/adoption.hpp"
#include "store/arena.hpp"
#include "store/block.hpp"
#include "store/mapping.hpp"
#include "store/table.hpp"

namespace ramreel {

// Blocks joined by exact links.
struct Run {
  Ticks from;
  Ticks to;
  bool first;
  bool last;
  FillId writer;
};

// Blocks in the mapping, their links, and the two-level index over them. It keeps nothing out and chooses no victim.
class Store {
 public:
  static constexpr size_t kMaxBlockSize = 1 << 20;

  // Adopts what an earlier process left in the file.
  Store(std::string path, size_t size);
  // Maps the file of a running process, and leaves it as it is. The store is empty until `carry` has loaded it.
  Store(std::string path, size_t size, Descriptor inherited);

  // Only the index and the free room are carried. Links, pins and writers are in the blocks, and stay as they are.
  void carry(Archive& archive);
  void carry(Archive& archive, Block*& block) const;
  int descriptor() const { return mapping_.descriptor(); }

  // One thread at a time may change the store, and others read it meanwhile. A record is added to an open block
  // while they read. Before any other change this is called, to stop them and to send the packets that point into
  // blocks.
  std::function<void()> before_change = [] {};
  // Says that the calling thread is one of those that only read. The blocks that it is the last to unpin are left for
  // `release_unpinned`.
  static void mark_reading_thread() { reading_thread_ = true; }
  void release_unpinned();

  // An empty block with room for `least` bytes of records, or null. It joins the index at `publish`.
  Block* open(BitstreamId bitstream, size_t least, size_t wanted);
  void publish(Block& block);
  void seal(Block& block);
  // Cuts a sealed block that nothing pins down to its lowest layers. It may move.
  void peel(Block& block, uint8_t layers);
  // Takes a block out of the index and its run. Its memory is freed when the last pin goes.
  void drop(Block& block);
  // Drops a block whose content is held twice. Cursors still inside it carry on at `entry` in `to`.
  void divert(Block& block, Block& to, uint32_t entry);
  // Diverts a block along its own link, if it has one.
  void bypass(Block& block);
  void drop_bitstream(BitstreamId bitstream);

  // A note is whatever the control plane wants to find again after a restart. False if there is no room for it.
  bool keep_metadata(uint32_t id, Bytes bytes);
  void drop_metadata(uint32_t id);
  const std::unordered_map<uint32_t, Block*>& notes() const { return notes_; }

  // Links a block to its sequel, which had been taken out of RAM or had not been found yet.
  void rejoin(Block& from, Block& to);
  void link(Block& from, Block& to, Link kind, uint32_t lost = 0);
  // Moves a block's entry past records that the previous block also holds.
  void enter_at(Block& block, uint32_t offset);
  // Moves a block in time, with all that it is linked to.
  void shift(Block& member, Ticks by, bool exact_time);

  Block* next(const Block& block) const { return at(block.next); }
  Block* previous(const Block& block) const { return at(block.previous); }
  // To a reader that needs more layers than a block holds, it is a hole.
  Block* next_in_run(const Block& block, uint8_t layers = kAllLayers) const;
  Block* previous_in_run(const Block& block, uint8_t layers = kAllLayers) const;
  Block& head_of_run(Block& member) const;
  Block& tail_of_run(Block& member, uint8_t layers = kAllLayers) const;

  const Table& table(BitstreamId bitstream) const;
  std::vector<Run> runs(BitstreamId bitstream, uint8_t layers = kAllLayers) const;
  size_t bytes(BitstreamId bitstream) const;
  size_t index_bytes() const;

  size_t capacity() const { return mapping_.size(); }
  size_t used_bytes() const { return capacity() - arena_.free_bytes(); }
  size_t usable_bytes() const { return arena_.usable_bytes(); }
  bool huge_pages() const { return mapping_.huge_pages(); }
  size_t block_limit() const { return block_limit_; }
  size_t blocks() const { return blocks_ - notes_.size(); }
  const Adoption& adoption() const { return adoption_; }
  std::vector<BitstreamId> bitstreams() const;
  size_t pins() const { return pins_; }
  uint64_t link_serial() const { return link_serial_; }

 private:
  friend class Pin;

  struct Indexed {
    Table table;
    size_t bytes = 0;
  };

  Block* at(BlockId id) const { return id == 0 ? nullptr : reinterpret_cast<Block*>(mapping_.data() + id); }
  BlockId id_of(const Block& block) const { return reinterpret_cast<const uint8_t*>(&block) - mapping_.data(); }
  void index(std::vector<Block*> adopted);
  Block& pack(Block& block);
  void point(Block& from, Block& to, uint32_t entry);
  void unlink(Block& from) const;
  void withdraw(Block& block);
  void on_unpinned(Block& block);
  void release(Block& block);

  static inline thread_local bool reading_thread_ = false;

  Mapping mapping_;
  Arena arena_;
  size_t block_limit_;
  std::unordered_map<BitstreamId, Indexed> index_;
  std::unordered_map<uint32_t, Block*> notes_;
  Adoption adoption_;
  uint64_t last_serial_;
  size_t blocks_ = 0;
  std::atomic<size_t> pins_ = 0;
  std::atomic<BlockId> unpinned_ = 0;  // A list of dropped blocks, linked through `previous`.
  uint64_t link_serial_ = 0;
};

// Keeps a block's memory for as long as a cursor or a fill looks at it.
class Pin {
 public:
  Pin() = default;
  Pin(Store& store, Block& block) : store_(&store), block_(&block) {
    ++block.pins;
    ++store.pins_;
  }
  Pin(Pin&& other) noexcept : store_(other.store_), block_(std::exchange(other.block_, nullptr)) {}
  Pin& operator=(Pin other) noexcept {
    std::swap(store_, other.store_);
    std::swap(block_, other.block_);
    return *this;
  }
  ~Pin() {
    if (block_ == nullptr) return;
    --store_->pins_;
    if (--block_->pins == 0 && block_->dropped) store_->on_unpinned(*block_);
  }

  // A loaded pin takes over the count that the saved one has left in the block.
  void carry(Archive& archive) {
    store_ = archive.store;
    store_->carry(archive, block_);
  }

  explicit operator bool() const { return block_ != nullptr; }
  Block& operator*() const { return *block_; }
  Block* operator->() const { return block_; }

 private:
  Store* store_ = nullptr;
  Block* block_ = nullptr;
};

}  // namespace ramreel
