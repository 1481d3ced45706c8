#include "store/table.hpp"

#include <algorithm>

namespace ramreel {

void Table::insert(Block& block) {
  rows_.insert(rows_.begin() + static_cast<ptrdiff_t>(rank(block.from())), {block.from(), &block});
}

void Table::erase(const Block& block) {
  size_t row = rank(block.from()) - 1;
  while (rows_[row].block != &block) --row;
  rows_.erase(rows_.begin() + static_cast<ptrdiff_t>(row));
}

size_t Table::rank(Ticks time) const {
  if (rows_.empty() || time < rows_.front().from) return 0;
  if (time >= rows_.back().from) return rows_.size();

  // Blocks are spread evenly in time, so a guess by proportion is right or next to it, however long the title.
  // Holes put it off, and then the bracket doubles until it holds the answer.
  const size_t last = rows_.size() - 1;
  const double share =
      static_cast<double>(time - rows_.front().from) / static_cast<double>(rows_.back().from - rows_.front().from);
  size_t low = std::min(static_cast<size_t>(share * static_cast<double>(last)), last - 1);
  size_t high = low + 1;
  for (size_t step = 1; rows_[low].from > time; step *= 2) low -= std::min(step, low);
  for (size_t step = 1; rows_[high].from <= time; step *= 2) high = std::min(high + step, last);
  const Row* found = std::partition_point(&rows_[low + 1], &rows_[high], [&](Row row) { return row.from <= time; });
  return static_cast<size_t>(found - rows_.data());
}

std::span<const Table::Row> Table::starting(Ticks from, Ticks to) const {
  const size_t first = rank(from - 1);
  return rows().subspan(first, std::max(first, rank(to)) - first);
}

}  // namespace ramreel
