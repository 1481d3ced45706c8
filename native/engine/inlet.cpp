#include "engine/inlet.hpp"

#include "port/socket.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

constexpr Nanos kStaleTime = 250ms;
constexpr Nanos kRoomRetry = 5ms;
constexpr size_t kRoomForBatch = Inbox::kBatch * 2200;
constexpr size_t kMaxDrainBatches = 256;

// Exactly one DSM-CC packet (ISO/IEC 13818-1, annex B).
bool is_control(Bytes datagram) {
  return datagram.size() >= 6 && load32(datagram.data()) == 0x1F2 && load16(&datagram[4]) == datagram.size() - 6;
}

}  // namespace

Inlet::Inlet(Context& context, Handle handle, const Settings& settings)
    : context_(context),
      handle_(handle),
      settings_(settings),
      socket_(connect_transparent(SOCK_DGRAM, settings.viewer, settings.origin)),
      watch_(context.poller, socket_, [this](Instant now) { run(now); }),
      reorder_(*this, context.disorder),
      heard_(Clock::now()) {
  Inbox::prepare_for_media(socket_, settings.viewer.address.v6);
}

void Inlet::hold() {
  stop();
  drain();
  watch_.set_enabled(false);
}

void Inlet::record(FillId id, const Track& track, const Anchor& anchor, std::optional<uint16_t> sequence) {
  stop();
  began_ = heard_ = Clock::now();
  fill_id_ = id;
  bitstream_ = track.bitstream;
  source_port_.reset();
  reorder_.restart(sequence, std::exchange(used_, true) ? began_ + kStaleTime : began_);
  fill_.emplace(context_.store,
                Fill::Source{id, track, settings_.rtp, Mould(settings_.origin, settings_.viewer), anchor},
                static_cast<Fill::Listener&>(*this));
}

void Inlet::pause() {
  paused_ = true;
  drain();
}

void Inlet::resume() {
  paused_ = false;
  heard_ = Clock::now();
  if (fill_) fill_->resume();
}

void Inlet::end() {
  if (!fill_) return;
  drain();
  reorder_.expire(Instant::max());
  fill_->end();
  stop();
}

void Inlet::stop() {
  leave();
  watch_.set_enabled(true);
  paused_ = false;
  if (!fill_) return;
  fill_.reset();
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::run(Instant now) {
  // A fill may reuse the memory of a block that a cursor has just left.
  context_.outbox.flush();
  // Rather than lose packets, leave them in the socket while the control plane makes room.
  const bool room = !fill_ || fill_->has_room(kRoomForBatch);
  watch_.set_enabled(room);
  if (!room) {
    on_event(EventKind::sealed);
    return context_.pacer.schedule(*this, now + kRoomRetry);
  }
  // A gap is given up only once the socket is empty, or our own lateness would pass for a loss.
  if (!receive(now) && fill_) reorder_.expire(now);
  settle();
}

// Returns whether there may be more.
bool Inlet::receive(Instant now) {
  now_ = now;
  const auto batch = context_.inbox.receive(socket_);
  for (const Incoming& datagram : batch) accept(datagram);
  if (context_.inbox.unreachable()) on_event(EventKind::refused);
  return batch.size() == Inbox::kBatch;
}

void Inlet::accept(const Incoming& datagram) {
  // With no fill, it may be another protocol that shares the flow.
  if (settings_.dsmcc && (!fill_ || is_control(datagram.bytes))) return context_.events.post(handle_, datagram);
  ++context_.received_datagrams;
  context_.received_bytes += datagram.bytes.size();
  if (!fill_ || (settings_.rtp && !rtp_media(datagram.bytes))) return;
  if (!source_port_) source_port_ = datagram.source->port();
  if (source_port_ != datagram.source->port()) return;
  heard_ = now_;
  if (settings_.rtp) return reorder_.take(datagram.bytes, datagram.traffic_class, now_);
  on_packet(datagram.bytes, datagram.traffic_class);
}

void Inlet::drain() {
  const Instant now = Clock::now();
  for (size_t batches = 0; batches < kMaxDrainBatches && receive(now);) ++batches;
  settle();
}

void Inlet::settle() {
  if (!fill_) return;
  if (paused_) fill_->rest();
  if (const auto deadline = reorder_.deadline()) context_.pacer.schedule(*this, *deadline);
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::on_packet(Bytes packet, uint8_t traffic_class) { fill_->take(packet, traffic_class, now_ - began_); }

void Inlet::on_entry(Block& block) {
  context_.tell_audience(bitstream_, [&](Spectator& spectator) { spectator.on_entry(fill_id_, block); });
  on_event(EventKind::entered);
}

}  // namespace ramreel
