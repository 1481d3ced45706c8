#include "engine/recorder.hpp"

#include <algorithm>
#include <limits>
#include <new>

#include "os/prefetch.hpp"
#include "packet/checksum.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

// The grain of eviction and of a live window, and the most that a seek must scan.
constexpr Nanos kMaxBlockTime = 2s;
// A parser notices a gap in a bare stream at the next header of the stream that lost bytes.
constexpr Nanos kTaintTime = 1s;
constexpr size_t kLeastWantedSize = 64 << 10;

int32_t narrow(Ticks ticks) {
  using Limits = std::numeric_limits<int32_t>;
  return static_cast<int32_t>(std::clamp<Ticks>(ticks, Limits::min(), Limits::max()));
}

}  // namespace

Recorder::Recorder(Store& store, const Track& track, FillId fill, const Mould& mould, uint8_t layers)
    : store_(store), track_(track), fill_(fill), mould_(mould), layers_(layers), wanted_size_(kLeastWantedSize) {}

void Recorder::begin_run(Ticks zero, bool first, bool exact_time) {
  release();
  zero_ = zero;
  first_ = first;
  exact_time_ = exact_time;
}

void Recorder::adopt(const Walker& end) {
  release();
  store_.before_change();
  tail_ = Pin(store_, end.block());
  tail_->writer = fill_;
  tail_->last = false;
  tail_->save();
  base_ = end.base();
}

void Recorder::break_run(uint32_t lost) {
  lost_ = lost_.value_or(0) + lost;
  first_ = false;
}

void Recorder::taint() {
  break_run(0);
  if (!tail_) return;
  store_.before_change();
  const Ticks since = tail_->to() - track_.ticks(kTaintTime);
  for (Block* block = tail(); block != nullptr && block->recorded_by == fill_ && block->to() >= since;) {
    block->tainted = true;
    block->save();
    Block* before = store_.previous_in_run(*block);
    if (before != nullptr) store_.link(*before, *block, Link::lossy);
    block = before;
  }
}

bool Recorder::has_room(size_t bytes) const {
  return store_.usable_bytes() >= bytes || (tail_ && !tail_->sealed && tail_->capacity - tail_->end >= bytes);
}

bool Recorder::append(const Piece& piece) {
  const uint32_t stride = Record::stride(mould_.size() + (piece.rtp ? kRtpHeaderSize : 0) + piece.payload.size());
  if (fits(piece, stride)) {
    write(*tail_, piece, stride);
    return true;
  }
  seal();
  if (open(piece, stride)) return true;
  break_run(1);
  return false;
}

bool Recorder::fits(const Piece& piece, uint32_t stride) const {
  return tail_ && !tail_->sealed && !tail_->dropped && !lost_ && !piece.reading.discontinuity &&
         tail_->end + stride <= tail_->capacity && piece.reading.send - base_ < track_.ticks(kMaxBlockTime);
}

void Recorder::write(Block& block, const Piece& piece, uint32_t stride) {
  const Reading& reading = piece.reading;
  const size_t rtp_size = piece.rtp ? kRtpHeaderSize : 0;
  uint8_t* at = reinterpret_cast<uint8_t*>(&block) + block.end;
  std::fill_n(at, sizeof(Record), 0);
  const Record& record = *new (at) Record{.send = narrow(reading.send - base_),
                                          .pts = narrow(reading.pts - base_),
                                          .order = order_++,
                                          .access = reading.access.value_or(0),
                                          .payload_size = static_cast<uint16_t>(piece.payload.size()),
                                          .payload_sum = ones_sum(piece.payload),
                                          .headers_size = static_cast<uint8_t>(mould_.size() + rtp_size),
                                          .has_rtp = piece.rtp.has_value(),
                                          .has_access = reading.access.has_value(),
                                          .has_replay_extension = piece.has_replay_extension,
                                          .streamed = piece.streamed,
                                          .kind = reading.kind,
                                          .layer = reading.layer};
  uint8_t* packet = at + sizeof record;
  const uint16_t sum = fold(record.payload_sum + (piece.rtp ? ones_sum(*piece.rtp) : 0));
  mould_.cast(packet, {rtp_size + piece.payload.size(), sum, piece.traffic_class});
  if (piece.rtp) std::copy(piece.rtp->begin(), piece.rtp->end(), packet + mould_.size());
  std::fill(std::copy(piece.payload.begin(), piece.payload.end(), packet + record.headers_size), at + stride, 0);

  if (block.clock == Block::kNoClock && reading.clock) block.clock = advance_clock(*reading.clock, -record.send);
  if (record.has_access) block.has_access = true;
  block.end = block.end + stride;  // From here on, workers may read the record.
  block.last_send = record.send;
  prefetch_bytes(at + stride, stride);
}

bool Recorder::open(const Piece& piece, uint32_t stride) {
  Block* block = store_.open(track_.bitstream, stride, wanted_size_);
  if (block == nullptr) return false;
  block->base = zero() + piece.reading.send;
  block->recorded_by = block->writer = fill_;
  block->layers = layers_;
  block->first = std::exchange(first_, false);
  block->exact_time = tail_ ? tail_->exact_time : exact_time_;
  base_ = piece.reading.send;
  write(*block, piece, stride);
  store_.publish(*block);

  if (tail_) {
    store_.link(*tail_, *block, lost_ ? Link::lossy : Link::exact, lost_.value_or(0));
    tail_->writer = 0;
  }
  lost_.reset();
  tail_ = Pin(store_, *block);
  return true;
}

void Recorder::seal() {
  if (!tail_ || tail_->sealed) return;
  store_.seal(*tail_);
  wanted_size_ = std::max(kLeastWantedSize, size_t{2} * tail_->end);
  sealed_ = true;
}

std::optional<Walker> Recorder::release() {
  lost_.reset();
  if (!tail_) return std::nullopt;
  seal();
  store_.before_change();
  zero_ = zero();
  exact_time_ = tail_->exact_time;
  tail_->writer = 0;
  Walker end(store_, {tail(), tail_->end}, base_);
  tail_ = {};
  return end;
}

}  // namespace ramreel
