#include "engine/lane.hpp"

#include <algorithm>
#include <cmath>

#include "engine/crossing.hpp"
#include "engine/cut.hpp"
#include "os/prefetch.hpp"

namespace ramreel {
namespace {

constexpr Nanos kLookAhead = std::chrono::seconds(1);
constexpr Nanos kAlignReach = std::chrono::seconds(1);
constexpr Nanos kLongestSound = std::chrono::milliseconds(500);
constexpr uint32_t kPrefetchedRecords = 10;
constexpr size_t kRecordHeadBytes = 64;  // With its IPv4, UDP and RTP headers.

}  // namespace

Lane::Lane(Context& context, Task& cursor, Handle handle, const MediaFormat& format, const Outlet::Settings& settings)
    : context_(context), cursor_(cursor), track_{0, format}, outlet_(context, handle, format, settings) {}

void Lane::turn_to(BitstreamId bitstream, Nanos start, FillId awaited, Manner manner) {
  leave();
  track_.bitstream = bitstream;
  if (bitstream == 0) return;
  audience_ = &outlet_.worker().subscribe(bitstream, *this);
  start_ = track_.ticks(start);
  awaited_ = awaited;
  live_ = manner.live;
  // A loss from before this play can be repaired. One that happens during it would have reached the viewer anyway.
  lossy_after_ = live_ ? Walker::kEveryLink : context_.store.link_serial();
  lossless_ = manner.lossless && !live_;
}

void Lane::leave() {
  if (std::exchange(audience_, nullptr) != nullptr) outlet_.worker().unsubscribe(track_.bitstream, *this);
  waiting_ = false;
  walker_.reset();
  if (thinner_) thinner_->restart(true);
  awaited_ = chased_ = 0;
  last_time_ = 0;
  pending_bytes_ = 0;
  sent_.reset();
}

void Lane::move_to(Worker& worker) {
  if (audience_ != nullptr) {
    outlet_.worker().unsubscribe(track_.bitstream, *this);
    audience_ = &worker.subscribe(track_.bitstream, *this);
    waiting_ = false;
  }
  outlet_.move_to(worker);
}

Walker Lane::walker_at(Place place, Ticks base) const {
  Walker walker(context_.store, place, base, lossy_after_, layers_);
  walker.set_lossless(lossless_);
  return walker;
}

void Lane::place(Place place) {
  walker_ = walker_at(place, place.block->base - start_);
  awaited_ = 0;
}

void Lane::place_after(const Fill::Head& head) {
  place(head.place);
  last_time_ = head.time - start_;
  latest_stamped_ = last_time_;
  if (head.rtp) {
    outlet_.continue_after(*head.rtp, last_time_);
    sent_ = Sent::of(*head.rtp, last_time_);
  }
  if (thinner_) thinner_->restart(false);
}

std::optional<Alignment> Lane::align_with(BitstreamId other, Nanos expected_offset) const {
  if (!walker_) return std::nullopt;
  return align(context_.store, walker_->place(), {other, track_.format}, track_.ticks(expected_offset), kAlignReach);
}

void Lane::switch_to(BitstreamId other, Alignment alignment, Manner manner) {
  // The alignment counts from the zero of the lane's old title, and the lane from where its play began.
  const Ticks base = alignment.walker.base() - (walker_ ? walker_->zero() : start_);
  const Ticks last_time = last_time_;
  const size_t pending_bytes = pending_bytes_ + alignment.pending_bytes;
  const auto sent = sent_;
  turn_to(other, {}, 0, manner);
  if (sent) sent_ = Sent::of(alignment.last_rtp, sent->time);
  walker_ = walker_at(alignment.walker.place(), base);
  start_ = walker_->zero();
  last_time_ = last_time;
  pending_bytes_ = pending_bytes;
  if (thinner_) thinner_->restart(false);
}

void Lane::keep_origin_timestamps(Ticks epoch) {
  if (track_.system() || look() != Ahead::packet || !next_->has_rtp) return;
  outlet_.set_timestamp(epoch + walker_->base() + next_->pts, rtp_timestamp(next_->rtp()));
}

void Lane::find(Nanos now) {
  if (audience_ == nullptr || walker_ || awaited_ != 0) return;
  const Seeker seeker(context_.store, track_, Seeker::By::presentation, live_, layers_);
  auto found = seeker.packet_at(start_);
  if (!found) found = seeker.run_start(start_, start_ + track_.ticks(now + kLookAhead));
  if (!found && live_) found = seeker.write_head();
  // The best place is looked for last, since the block may grow meanwhile.
  const auto access = seeker.locate(start_);
  // A picture is shown until the next one comes, but the last sound before a silence is over.
  const bool over = access && track_.format.codec == Codec::audio && start_ - access->pts > track_.ticks(kLongestSound);
  if (access && !over) found = access;
  if (found) place(found->entry);
}

void Lane::set_quality(double bytes_per_second, uint8_t layers) {
  if (!thinner_ && (std::isfinite(bytes_per_second) || layers != kAllLayers))
    thinner_ = Thinner::make(context_.store, track_);
  if (!thinner_) return;
  thinner_->set_rate(bytes_per_second);
  layers_ = layers;
  if (walker_) walker_->set_layers(layers);
  if (waiting_) outlet_.worker().pacer.wake(cursor_);
}

void Lane::on_entry(FillId fill, Block& block) {
  if (fill != awaited_) return;
  // The origin's word for where a system stream starts is rough, and its first packet defines the zero.
  if (track_.system()) start_ = block.from();
  place({&block, block.entry});
  chase(fill);
}

void Lane::on_change(bool in_crowd) {
  waiting_ = false;
  if (!in_crowd) return outlet_.worker().pacer.wake(cursor_);
  outlet_.worker().pacer.gather(cursor_, gather_until_, context_.burst_time / Pacer::kGathersPerBurst);
}

void Lane::peek() {
  next_ = nullptr;
  frame_ = {};
  while (const Record* had = pending_bytes_ > 0 && walker_ ? walker_->peek() : nullptr) {
    const size_t size = had->media().size() - walker_->skip();
    const size_t passed = track_.system() ? std::min(size, pending_bytes_) : size;
    if (had->kind != FrameKind::parameters) pending_bytes_ -= std::min(passed, pending_bytes_);
    if (sent_ && had->has_rtp) sent_ = Sent::of(had->rtp(), sent_->time);
    walker_->pass_bytes(passed);
  }
  if (walker_ && pending_bytes_ == 0) next_ = thinner_ ? next_thinned(*walker_) : walker_->peek();
  if (next_ == nullptr || remuxer_ == nullptr) return;
  frame_ = StoredFrame::at(*walker_, remuxer_->is_video(remuxed_track_));
  if (frame_.unfinished_in != nullptr) next_ = nullptr;
}

Lane::Ahead Lane::look() {
  if (audience_ == nullptr) return Ahead::ended;
  peek();
  if (next_ == nullptr && !std::exchange(waiting_, true) && audience_->wait(*this)) peek();
  // A lane that finds a packet still waits to be told of it: this look may be the control plane's, which sends nothing.
  if (next_ != nullptr) return Ahead::packet;
  if (!walker_) return Ahead::unplaced;
  if (thinner_ && thinner_->awaits_fill()) return Ahead::starved;
  const Block& block = frame_.unfinished_in != nullptr ? *frame_.unfinished_in : walker_->block();
  if (block.writer == 0) return block.last ? Ahead::ended : Ahead::stalled;
  chase(block.writer);
  return Ahead::starved;
}

const Record* Lane::next_thinned(Walker& walker) {
  for (;;) {
    const Record* record = thinner_->next(walker);
    if (record != nullptr || thinner_->awaits_fill()) return record;
    const auto crossing = crossing_from(context_.store, track_, walker.block(), layers_);
    if (!crossing) return nullptr;
    const auto [place, exact] = *crossing;
    walker = walker_at(place, place.block->base - walker.zero());
    if (!exact) thinner_->restart(false);
  }
}

const Block* Lane::after(const Walker& walker, const Block& block) const {
  if (walker.crosses(block)) return context_.store.next(block);
  const auto crossing = crossing_from(context_.store, track_, block, layers_);
  return crossing ? crossing->place.block : nullptr;
}

// Each record says where the next is, so reading them waits for memory once a packet. Most have one size, though.
Lane::Forecast Lane::forecast() const {
  if (!walker_ || next_ == nullptr) return {};
  const Block& block = walker_->block();
  const uint32_t stride = next_->stride();
  return {this, &block, reinterpret_cast<const uint8_t*>(next_), stride,
          std::min(kPrefetchedRecords, (block.end - walker_->offset()) / stride)};
}

void Lane::Forecast::prefetch() const {
  if (lane == nullptr) return;
  prefetch_bytes(lane, sizeof(Lane));
  prefetch_bytes(block, Block::kBusyBytes);
  for (size_t at = 0; at < records; ++at) prefetch_bytes(record + at * stride, kRecordHeadBytes);
}

Nanos Lane::spacing() const {
  if (!thinner_ || !thinner_->pressed() || outlet_.streams()) return {};
  return Nanos{std::llround(1e9 * (next_->headers_size + next_->payload_size) / thinner_->spreading_rate())};
}

void Lane::send_tables(Ticks epoch) {
  if (look() != Ahead::packet) return;
  const std::vector<uint8_t> tables = tables_before(context_.store, walker_->place());
  if (outlet_.plain()) return outlet_.send_plain(outlet_.worker().outbox.copy(tables), *next_);
  for (Bytes rest = tables; !rest.empty();) {
    const Bytes datagram = rest.first(std::min(rest.size(), kTsPacketsPerDatagram * kTsPacketBytes));
    outlet_.send(*next_, outlet_.worker().outbox.copy(datagram), epoch + next_time());
    rest = rest.subspan(datagram.size());
  }
}

void Lane::send_frame(Ticks epoch) {
  Worker& worker = outlet_.worker();
  if (worker.remuxed_pictures.full()) {
    worker.outbox.flush();
    worker.remuxed_pictures.turn_over();
  }
  last_time_ = next_time();
  latest_stamped_ = std::max(latest_stamped_, epoch + frame_.pts);
  Remuxer::Workspace& workspace = worker.remux_workspace;
  workspace.packets.clear();
  const Bytes picture = remuxer_->write(remuxed_track_, *walker_, frame_, epoch, workspace, &worker.remuxed_pictures);
  outlet_.send_plain(worker.outbox.copy(workspace.packets), *next_);
  outlet_.send_plain(picture, *next_);
  for (uint32_t left = frame_.records; left > 0 && walker_->peek() != nullptr; --left) walker_->pass_record();
}

void Lane::send(Ticks epoch, double scale) {
  if (remuxer_ != nullptr) return send_frame(epoch);
  const Record& record = *next_;
  const Block& block = walker_->block();
  // A long burst outruns the forecast.
  const size_t ahead = size_t{kPrefetchedRecords} * record.stride();
  prefetch_bytes(reinterpret_cast<const uint8_t*>(&record) + ahead, kRecordHeadBytes);
  last_time_ = next_time();
  // RFC 2250: a system stream's timestamp is its sending time.
  const Ticks time = track_.system() ? last_time_ : walker_->base() + record.pts;
  const Ticks stamped = epoch + (scale == 1 ? time : std::llround(static_cast<double>(time) / scale));
  latest_stamped_ = std::max(latest_stamped_, stamped);
  if (record.has_access)
    last_access_ = {{}, block.base + record.send, block.base + record.pts, stamp_of(block, record)};

  // Another node records what it is sent, and needs the times that have been put right.
  if (record.has_rtp && !track_.system() && scale == 1 && !outlet_.to_sibling()) repeat_timestamp_step(record, time);
  outlet_.skip(walker_->take_lost());
  const Thinner::Edit edit = thinner_ ? thinner_->take() : Thinner::Edit{};
  if (outlet_.plain()) {
    outlet_.send_plain(record.media().subspan(walker_->skip()), record);
  } else if (edit.mark) {
    outlet_.send_marked(record, stamped);
  } else if (!edit.payload.empty()) {
    outlet_.send(record, outlet_.worker().outbox.copy(edit.payload), stamped);
  } else if (walker_->skip() == 0) {
    outlet_.send(record, stamped);
  } else {
    outlet_.send(record, record.payload().subspan(walker_->skip()), stamped);
  }
  walker_->pass_record();
}

// Where an origin's timestamps did not keep time, the title was timed by arrival. The viewer still gets their steps.
void Lane::repeat_timestamp_step(const Record& record, Ticks time) {
  const Sent now = Sent::of(record.rtp(), time);
  if (sent_ && sent_->ssrc == now.ssrc && static_cast<uint16_t>(sent_->sequence + 1) == now.sequence) {
    const Ticks difference = distance<32>(sent_->timestamp, now.timestamp) - (time - sent_->time);
    if (difference != 0) [[unlikely]]
      outlet_.shift_timestamps(difference);
  }
  sent_ = now;
}

std::optional<Lane::Horizon> Lane::horizon(Nanos limit) {
  if (!walker_) return std::nullopt;
  const Record* record = walker_->peek();
  const Block* block = &walker_->block();
  const Ticks position = record == nullptr ? block->to() : block->base + record->send;
  const Ticks far = position + track_.ticks(limit);
  while (block->to() < far) {
    const Block* next = after(*walker_, *block);
    if (next == nullptr) break;
    block = next;
  }
  return Horizon{track_.nanos(position), track_.nanos(block->to()), block->writer,
                 walker_->crosses(*block) || (block->last && block->writer == 0)};
}

}  // namespace ramreel
