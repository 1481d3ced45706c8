#include "engine/inlet.hpp"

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
    : context_(context), handle_(handle), settings_(settings), reorder_(*this, context.disorder), heard_(Clock::now()) {
  move(settings.leg);
}

void Inlet::move(const Leg& leg) {
  watch_.reset();
  binding_.reset();
  socket_ = Descriptor();
  settings_.leg = leg;
  if (leg.conduit) {
    spool_.emplace();
    binding_.emplace(leg.conduit, leg.channel, static_cast<Conduit::Sink&>(*this));
    return;
  }
  spool_.reset();
  socket_ = settings_.dsmcc ? leg.connect() : leg.listen();
  Inbox::prepare_for_media(socket_, leg.local.address.v6);
  watch_.emplace(context_.poller, socket_, [this](Instant now) { run(now); });
  listen(!held_);
}

void Inlet::listen(bool enabled) {
  if (watch_) watch_->set_enabled(enabled);
}

void Inlet::hold() {
  stop();
  drain();
  held_ = true;
  listen(false);
}

void Inlet::record(FillId id, const Track& track, const Anchor& anchor, std::optional<uint16_t> sequence) {
  stop();
  began_ = heard_ = Clock::now();
  fill_id_ = id;
  bitstream_ = track.bitstream;
  source_.reset();
  reorder_.restart(sequence, std::exchange(used_, true) ? began_ + kStaleTime : began_);
  const Leg& leg = settings_.leg;
  fill_.emplace(context_.store,
                Fill::Source{id, track, settings_.rtp, Mould(leg.remote, leg.local), anchor, leg.conduit != nullptr},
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
  listen(true);
  if (spool_ && !spool_->empty()) context_.pacer.wake(*this);
  held_ = paused_ = false;
  if (!fill_) return;
  fill_.reset();
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::run(Instant now) {
  // A fill may reuse the memory of a block that a cursor has just left.
  context_.outbox.flush();
  // Rather than lose packets, leave them in the socket while the control plane makes room.
  if (held_) return;
  const bool room = has_room(kRoomForBatch);
  listen(room);
  if (!room) {
    on_event(EventKind::sealed);
    return context_.pacer.schedule(*this, now + kRoomRetry);
  }
  // A gap is given up only once the socket is empty, or our own lateness would pass for a loss.
  const bool more = receive(now);
  if (!more && fill_) reorder_.expire(now);
  settle();
  if (more && spool_) context_.pacer.wake(*this);
}

// Returns whether there may be more.
bool Inlet::receive(Instant now) {
  now_ = now;
  if (spool_) {
    for (size_t bytes = 0; !spool_->empty() && bytes < kRoomForBatch / 2;) {
      const Bytes packet = spool_->pop();
      take(packet, 0);
      bytes += packet.size() + 1;
    }
    return !spool_->empty();
  }
  const auto batch = context_.inbox.receive(socket_);
  for (const Incoming& datagram : batch) accept(datagram);
  if (context_.inbox.unreachable()) on_event(EventKind::refused);
  return batch.size() == Inbox::kBatch;
}

void Inlet::accept(const Incoming& datagram) {
  // With no fill, it may be another protocol that shares the flow.
  if (settings_.dsmcc && (!fill_ || is_control(datagram.bytes))) return context_.events.post(handle_, datagram);
  const Endpoint source = Endpoint::from(*datagram.source);
  if (source != source_) {
    // An empty RTP packet only opens a way through a NAT.
    const bool media = !settings_.rtp || !rtp_media(datagram.bytes).value_or(Bytes{}).empty();
    if (source_ ? fill_.has_value() : !media || !settings_.leg.admits(source.address)) return;
    source_ = source;
  }
  take(datagram.bytes, datagram.traffic_class);
}

void Inlet::on_frame(Bytes frame, Instant now) {
  if (!spool_) return;
  now_ = now;
  if (!held_ && spool_->empty() && has_room(kRoomForBatch)) return take(frame, 0);
  spool_->push(frame);
  if (!held_) context_.pacer.wake(*this);
}

void Inlet::take(Bytes packet, uint8_t traffic_class) {
  ++context_.received_datagrams;
  context_.received_bytes += packet.size();
  if (!fill_ || (settings_.rtp && !rtp_media(packet))) return;
  heard_ = now_;
  if (settings_.rtp) return reorder_.take(packet, traffic_class, now_);
  on_packet(packet, traffic_class);
}

void Inlet::drain() {
  const Instant now = Clock::now();
  for (size_t batches = 0; batches < kMaxDrainBatches && receive(now);) ++batches;
  settle();
}

void Inlet::settle() {
  if (!fill_) return;
  if (paused_) fill_->rest();
  const bool spooled = spool_ && !spool_->empty();
  if (const auto deadline = reorder_.deadline(); deadline && !spooled) context_.pacer.schedule(*this, *deadline);
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::on_packet(Bytes packet, uint8_t traffic_class) { fill_->take(packet, traffic_class, now_ - began_); }

void Inlet::on_entry(Block& block) {
  context_.tell_audience(bitstream_, [&](Spectator& spectator) { spectator.on_entry(fill_id_, block); });
  on_event(EventKind::entered);
}

}  // namespace ramreel
