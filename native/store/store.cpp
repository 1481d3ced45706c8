#include "store/store.hpp"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <new>
#include <random>

namespace ramreel {
namespace {

// Each viewer pins a block, so a small store gets small blocks.
constexpr size_t kLeastBlocksPerStore = 128;

size_t block_limit_of(const Mapping& mapping) {
  return std::min(Store::kMaxBlockSize, mapping.size() / kLeastBlocksPerStore);
}

// Blocks on disk outlive the file, so each start counts from a new place. JavaScript holds 53 bits exactly.
uint64_t first_serial() {
  std::random_device random;
  return (uint64_t{random()} << 32 | random()) >> 12;
}

// A disposable picture may share its packets with the next one, and then shares its fate.
bool stays(const Block& block, uint32_t offset, uint8_t layers) {
  const Record& record = block.at(offset);
  if (record.kind != FrameKind::disposable) return record.layer < layers;
  for (uint32_t at = offset; at < block.end; at += block.at(at).stride()) {
    const Record& later = block.at(at);
    if (later.pts != record.pts) return false;
    if (Grade{later.kind}.picture() && later.layer < layers) return true;
  }
  return layers >= record.layer;
}

}  // namespace

Store::Store(std::string path, size_t size)
    : mapping_(std::move(path), size), block_limit_(block_limit_of(mapping_)), last_serial_(first_serial()) {
  std::vector<Block*> adopted = adopt(mapping_, adoption_);
  size_t free_from = Mapping::kHeaderSize;
  for (const Block* block : adopted) {
    arena_.release({free_from, id_of(*block) - free_from});
    free_from = id_of(*block) + block->capacity;
  }
  arena_.release({free_from, capacity() - free_from});
  blocks_ = adopted.size();
  index(std::move(adopted));
}

Store::Store(std::string path, size_t size, Descriptor inherited)
    : mapping_(std::move(path), size, std::move(inherited)), block_limit_(block_limit_of(mapping_)), last_serial_(0) {}

void Store::carry(Archive& archive) {
  release_unpinned();
  archive.store = this;
  archive(arena_, last_serial_, blocks_, link_serial_);
  pins_ = archive.exchange(pins_.load());
  archive.each(notes_, [&](Block*& note) { carry(archive, note); });
  archive.each(index_, [&](Indexed& indexed) {
    auto& rows = indexed.table.rows_;
    archive(indexed.bytes);
    rows.resize(archive.count(rows.size()));
    for (Table::Row& row : rows) {
      archive(row.from);
      carry(archive, row.block);
    }
  });
}

void Store::carry(Archive& archive, Block*& block) const {
  const BlockId id = archive.exchange(block == nullptr ? 0 : id_of(*block));
  Archive::require(id <= capacity() - sizeof(Block));
  block = at(id);
}

void Store::index(std::vector<Block*> adopted) {
  // In order of time, each row goes at its table's end.
  std::ranges::sort(adopted, {}, &Block::base);
  std::unordered_map<uint64_t, Block*> by_serial;
  for (Block* block : adopted) {
    if (block->note) {
      notes_[block->bitstream] = block;
    } else {
      publish(*block);
      by_serial[block->serial] = block;
    }
  }
  for (Block* block : adopted) {
    if (const auto sequel = by_serial.find(block->sequel); sequel != by_serial.end()) rejoin(*block, *sequel->second);
  }
}

Block* Store::open(BitstreamId bitstream, size_t least, size_t wanted) {
  const auto extent = arena_.take(Block::kFirstRecord + least, std::min(wanted, block_limit_));
  if (!extent) return nullptr;
  before_change();
  ++blocks_;
  return new (at(extent->offset))
      Block{.bitstream = bitstream, .capacity = static_cast<uint32_t>(extent->size), .serial = ++last_serial_};
}

void Store::publish(Block& block) {
  before_change();
  Indexed& indexed = index_[block.bitstream];
  indexed.table.insert(block);
  indexed.bytes += block.capacity;
  block.save();
  block.mark = mapping_.key();
}

void Store::seal(Block& block) {
  const uint64_t checksum = block.digest();
  before_change();
  const auto kept = static_cast<uint32_t>(Arena::round_up(block.end));
  const size_t spare = block.capacity - kept;
  arena_.release({id_of(block) + kept, spare});
  if (!block.dropped) index_.at(block.bitstream).bytes -= spare;
  block.capacity = kept;
  block.checksum = checksum;
  block.sealed = true;
  block.save();
}

void Store::peel(Block& block, uint8_t layers) {
  before_change();
  // A kill from here on loses the block.
  block.mark = 0;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  auto* bytes = reinterpret_cast<uint8_t*>(&block);
  // The entry stays whatever its layer, since the index and the link from before go by it.
  uint32_t end = block.entry + block.at(block.entry).stride();
  for (uint32_t at = end, stride = 0; at < block.end; at += stride) {
    stride = block.at(at).stride();
    if (!stays(block, at, layers)) continue;
    std::memmove(bytes + end, bytes + at, stride);
    end += stride;
  }
  block.end = end;
  block.layers = layers;
  for (Block* from : {previous(block), &block}) {
    if (from != nullptr && from->link == Link::exact) from->link = Link::thin;
  }
  Block& packed = pack(block);
  seal(packed);
  packed.mark = mapping_.key();
}

// Left where it is, each thin block would break up room that a whole one will need.
Block& Store::pack(Block& block) {
  const auto extent = arena_.take(block.end, block.end);
  if (!extent) return block;
  Indexed& indexed = index_.at(block.bitstream);
  indexed.table.erase(block);
  indexed.bytes -= block.capacity - extent->size;
  Block& moved = *new (at(extent->offset)) Block(block);
  std::ranges::copy(block.records(), reinterpret_cast<uint8_t*>(&moved + 1));
  moved.capacity = static_cast<uint32_t>(extent->size);
  if (Block* before = previous(moved)) before->next = extent->offset;
  if (Block* after = next(moved)) after->previous = extent->offset;
  indexed.table.insert(moved);
  arena_.release({id_of(block), block.capacity});
  return moved;
}

bool Store::keep_metadata(uint32_t id, Bytes bytes) {
  Block* note = open(id, bytes.size(), 0);
  if (note == nullptr) return false;
  std::ranges::copy(bytes, reinterpret_cast<uint8_t*>(note + 1));
  note->end = Block::kFirstRecord + static_cast<uint32_t>(bytes.size());
  note->checksum = note->digest();
  note->note = note->sealed = true;
  note->save();
  note->mark = mapping_.key();
  drop_metadata(id);
  notes_[id] = note;
  return true;
}

void Store::drop_metadata(uint32_t id) {
  if (const auto note = notes_.extract(id)) release(*note.mapped());
}

void Store::withdraw(Block& block) {
  before_change();
  block.mark = 0;
  if (Block* before = previous(block)) unlink(*before);
  unlink(block);
  Indexed& indexed = index_.at(block.bitstream);
  indexed.table.erase(block);
  indexed.bytes -= block.capacity;
  if (indexed.table.rows().empty()) index_.erase(block.bitstream);
  block.dropped = true;
}

void Store::drop(Block& block) {
  if (block.dropped) return;
  withdraw(block);
  if (block.pins == 0) release(block);
}

void Store::divert(Block& block, Block& to, uint32_t entry) {
  if (block.dropped) return;
  before_change();
  if (block.pins == 0) return drop(block);
  const Link kind = next(block) == &to ? block.link : Link::exact;
  withdraw(block);
  // `to` has no link back, so a pin keeps this one from dangling.
  point(block, to, entry);
  block.link = kind;
  ++to.pins;
  ++pins_;
}

void Store::bypass(Block& block) {
  if (Block* after = next(block)) return divert(block, *after, block.next_entry);
  drop(block);
}

void Store::drop_bitstream(BitstreamId bitstream) {
  while (index_.contains(bitstream)) drop(*table(bitstream).rows().back().block);
}

void Store::on_unpinned(Block& block) {
  if (!reading_thread_) return release(block);
  BlockId others = unpinned_;
  do {
    block.previous = others;
  } while (!unpinned_.compare_exchange_weak(others, id_of(block)));
}

void Store::release_unpinned() {
  if (unpinned_ == 0) return;
  for (Block* block = at(unpinned_.exchange(0)); block != nullptr;) release(*std::exchange(block, previous(*block)));
}

void Store::release(Block& block) {
  for (Block* freed = &block; freed != nullptr;) {
    Block* diverted_to = next(*freed);
    freed->mark = 0;
    arena_.release({id_of(*freed), freed->capacity});
    --blocks_;
    if (diverted_to == nullptr) return;
    --pins_;
    freed = --diverted_to->pins == 0 && diverted_to->dropped ? diverted_to : nullptr;
  }
}

void Store::point(Block& from, Block& to, uint32_t entry) {
  from.next = id_of(to);
  from.next_entry = entry;
  from.step = to.base - from.base;
}

void Store::rejoin(Block& from, Block& to) {
  const bool loose = from.next == 0 && from.writer == 0 && to.previous == 0;
  if (!loose || from.sequel != to.serial || from.bitstream != to.bitstream || from.next_entry != to.entry) return;
  // Either may have been shifted while they were apart.
  const Ticks error = to.base - from.base - from.step;
  if (to.exact_time && !from.exact_time) {
    shift(from, error, true);
  } else {
    shift(to, -error, from.exact_time);
  }
  link(from, to, Link::exact);
}

void Store::link(Block& from, Block& to, Link kind, uint32_t lost) {
  if (from.dropped || to.dropped) return;
  before_change();
  unlink(from);
  if (Block* before = previous(to)) {
    unlink(*before);
    before->sequel = 0;
    before->save();
  }
  point(from, to, to.entry);
  to.previous = id_of(from);
  from.link = kind == Link::exact && (from.thin() || to.thin()) ? Link::thin : kind;
  from.lost = lost;
  if (kind == Link::lossy) from.link_serial = ++link_serial_;
  from.sequel = kind == Link::exact ? to.serial : 0;
  from.save();
}

void Store::unlink(Block& from) const {
  if (Block* after = next(from)) after->previous = 0;
  from.next = 0;
  from.link = Link::none;
}

void Store::enter_at(Block& block, uint32_t offset) {
  before_change();
  Table& table = index_.at(block.bitstream).table;
  table.erase(block);
  block.entry = offset;
  block.first = false;
  block.save();
  table.insert(block);
}

void Store::shift(Block& member, Ticks by, bool exact_time) {
  if (member.dropped || (by == 0 && member.exact_time == exact_time)) return;
  before_change();
  Table& table = index_.at(member.bitstream).table;
  Block* block = &member;
  while (previous(*block) != nullptr) block = previous(*block);
  for (; block != nullptr; block = next(*block)) {
    block->exact_time = exact_time;
    if (by != 0) {
      table.erase(*block);
      block->base += by;
      table.insert(*block);
    }
    block->save();
  }
}

Block* Store::next_in_run(const Block& block, uint8_t layers) const {
  const bool enough = block.link == Link::thin && std::min(block.layers, next(block)->layers) >= layers;
  return block.link == Link::exact || enough ? next(block) : nullptr;
}

Block* Store::previous_in_run(const Block& block, uint8_t layers) const {
  Block* before = previous(block);
  return before != nullptr && next_in_run(*before, layers) != nullptr ? before : nullptr;
}

Block& Store::head_of_run(Block& member) const {
  Block* head = &member;
  while (Block* before = previous_in_run(*head)) head = before;
  return *head;
}

Block& Store::tail_of_run(Block& member, uint8_t layers) const {
  Block* tail = &member;
  while (Block* after = next_in_run(*tail, layers)) tail = after;
  return *tail;
}

const Table& Store::table(BitstreamId bitstream) const {
  static const Table empty;
  const auto found = index_.find(bitstream);
  return found == index_.end() ? empty : found->second.table;
}

std::vector<Run> Store::runs(BitstreamId bitstream, uint8_t layers) const {
  std::vector<Run> runs;
  for (const auto& [from, head] : table(bitstream).rows()) {
    if (head->tainted || head->layers < layers || previous_in_run(*head, layers) != nullptr) continue;
    const Block& tail = tail_of_run(*head, layers);
    runs.push_back({from, tail.to(), head->first, tail.last, tail.writer});
  }
  return runs;
}

size_t Store::bytes(BitstreamId bitstream) const {
  const auto found = index_.find(bitstream);
  return found == index_.end() ? 0 : found->second.bytes;
}

std::vector<BitstreamId> Store::bitstreams() const {
  std::vector<BitstreamId> ids;
  ids.reserve(index_.size());
  for (const auto& [id, indexed] : index_) ids.push_back(id);
  return ids;
}

size_t Store::index_bytes() const {
  size_t bytes = 0;
  for (const auto& [id, indexed] : index_) bytes += sizeof id + sizeof indexed + indexed.table.rows().size_bytes();
  return bytes;
}

}  // namespace ramreel
