#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "store/block.hpp"

namespace ramreel {

// The index's second level: one bitstream's blocks in order of time.
class Table {
 public:
  struct Row {
    Ticks from;
    Block* block;
  };

  void insert(Block& block);
  void erase(const Block& block);

  // How many blocks start at or before `time`.
  size_t rank(Ticks time) const;

  // The rows of the blocks that start from `from` to `to`, both included.
  std::span<const Row> starting(Ticks from, Ticks to) const;

  std::span<const Row> rows() const { return rows_; }

 private:
  friend class Store;

  std::vector<Row> rows_;
};

}  // namespace ramreel
