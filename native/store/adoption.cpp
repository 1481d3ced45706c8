#include "store/adoption.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <thread>
#include <unordered_map>
#include <unordered_set>

#include "store/arena.hpp"

namespace ramreel {
namespace {

// A mark this close to the key is no accident, so a block with a damaged one is counted.
constexpr int kMaxFlippedBits = 4;
constexpr unsigned kMaxThreads = 8;

using Blocks = std::vector<Block*>;

template <typename Test>
size_t discard_if(Blocks& blocks, Test test) {
  return std::erase_if(blocks, [&](Block* block) {
    if (!test(*block)) return false;
    block->mark = 0;
    return true;
  });
}

// Leaps over blocks, and looks at each grain of the room between them.
Blocks find_blocks(const Mapping& mapping, Adoption& findings) {
  Blocks blocks;
  const size_t size = mapping.inherited_size();
  for (size_t at = Mapping::kHeaderSize; at + sizeof(Block) <= size; at += Arena::kGrain) {
    auto& block = *reinterpret_cast<Block*>(mapping.data() + at);
    if (std::popcount(block.mark ^ mapping.key()) > kMaxFlippedBits) continue;
    const auto* label = std::ranges::find_if(block.labels, &Label::intact);
    const bool readable = block.mark == mapping.key() && label != block.labels.end() && at + label->end <= size;
    if (readable && label->has(Label::kSealed) && !label->has(Label::kTainted)) {
      block.load(*label);
      blocks.push_back(&block);
      at += block.capacity - Arena::kGrain;
    } else {
      block.mark = 0;
      ++(readable ? findings.torn : findings.corrupt);
    }
  }
  return blocks;
}

// This reads the whole store, and so is most of a start.
size_t discard_changed(Blocks& blocks) {
  std::atomic<size_t> taken = 0;
  std::vector<std::jthread> threads(std::clamp(std::thread::hardware_concurrency(), 1U, kMaxThreads));
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (size_t at = taken++; at < blocks.size(); at = taken++) {
        blocks[at]->dropped = blocks[at]->digest() != blocks[at]->checksum;
      }
    });
  }
  threads.clear();
  return discard_if(blocks, [](const Block& block) { return block.dropped; });
}

// Every viewer begins at a title's start, so each bitstream gives up its later blocks first.
size_t discard_surplus(Blocks& blocks, size_t room) {
  Blocks ranked = blocks;
  std::ranges::sort(ranked, {}, &Block::base);
  std::unordered_map<BitstreamId, size_t> counts;
  std::unordered_map<const Block*, size_t> ranks;
  for (const Block* block : ranked) ranks[block] = block->note ? 0 : ++counts[block->bitstream];
  std::ranges::stable_sort(ranked, {}, [&](const Block* block) { return ranks[block]; });
  size_t bytes = 0;
  for (Block* block : ranked) block->dropped = (bytes += block->capacity) > room;
  return discard_if(blocks, [](const Block& block) { return block.dropped; });
}

void compact(Blocks& blocks, uint8_t* start) {
  for (Block*& block : blocks) {
    const uint32_t capacity = block->capacity;
    const uint64_t mark = std::exchange(block->mark, 0);
    block = static_cast<Block*>(std::memmove(start, block, block->end));
    std::atomic_signal_fence(std::memory_order_seq_cst);
    block->mark = mark;
    start += capacity;
  }
}

}  // namespace

std::vector<Block*> adopt(Mapping& mapping, Adoption& findings) {
  Blocks blocks = find_blocks(mapping, findings);
  findings.corrupt += discard_changed(blocks);
  if (mapping.damaged()) findings.corrupt = std::max<size_t>(findings.corrupt, 1);
  // A note is replaced by writing the new one first, and either will do.
  std::unordered_set<BitstreamId> notes;
  discard_if(blocks, [&](const Block& block) { return block.note && !notes.insert(block.bitstream).second; });
  if (mapping.inherited_size() > mapping.size()) {
    findings.surplus = discard_surplus(blocks, mapping.size() - Mapping::kHeaderSize);
    compact(blocks, mapping.data() + Mapping::kHeaderSize);
  }
  mapping.trim();
  findings.adopted = static_cast<size_t>(std::ranges::count(blocks, false, &Block::note));
  return blocks;
}

}  // namespace ramreel
