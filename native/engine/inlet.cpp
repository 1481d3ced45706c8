#include "engine/inlet.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

constexpr Nanos kStaleTime = 250ms;
constexpr Nanos kReplyTime = 1s;
constexpr Nanos kRoomRetry = 5ms;
constexpr size_t kRoomForPacket = 66 << 10;
constexpr size_t kSpooledPerTurn = 64;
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
  steer(false);
  watch_.reset();
  binding_.reset();
  socket_ = Descriptor();
  settings_.leg = leg;
  if (leg.conduit) {
    binding_.emplace(leg.conduit, leg.channel, static_cast<Conduit::Sink&>(*this));
    return;
  }
  socket_ = settings_.dsmcc ? leg.connect() : leg.listen();
  Inbox::prepare_for_media(socket_, leg.local.address.v6);
  watch_.emplace(context_.poller, socket_, [this](Instant now) { run(now); });
  listen(!held_);
}

void Inlet::listen(bool enabled) {
  if (watch_) watch_->set_enabled(enabled);
}

// Only RTP is steered. Fragments still come by the socket, and a bare stream could not be put back in order.
void Inlet::steer(bool steered) {
  if (steered == steered_ || !context_.xdp || !source_ || !settings_.rtp) return;
  steered_ = steered && context_.xdp->steer(*source_, settings_.leg.local, *this);
  if (!steered) context_.xdp->unsteer(*source_, settings_.leg.local);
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
  steer(false);
  leave();
  listen(true);
  if (!spool_.empty()) context_.pacer.wake(*this);
  held_ = paused_ = false;
  if (!fill_) return;
  fill_.reset();
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::run(Instant now) {
  if (held_) return;
  // Rather than lose packets, leave them in the socket while the control plane makes room.
  const bool room = has_room(kRoomForPacket);
  listen(room);
  if (!room) {
    on_event(EventKind::sealed);
    return context_.pacer.schedule(*this, now + kRoomRetry);
  }
  // A gap is given up only once the socket is empty, or our own lateness would pass for a loss.
  const bool more = receive(now);
  if (!more && fill_) reorder_.expire(now);
  settle();
  if (!spool_.empty()) context_.pacer.wake(*this);
  if (!more && fill_) steer(true);
}

// Returns whether there may be more.
bool Inlet::receive(Instant now) {
  now_ = now;
  for (size_t count = 0; !spool_.empty() && count < kSpooledPerTurn; ++count) {
    take(spool_.pop(), traffic_class_);
    if (!has_room(kRoomForPacket)) break;
  }
  if (!spool_.empty() || !watch_) return !spool_.empty();
  if (fill_) fill_->prefetch();
  const auto batch = context_.inbox.receive(socket_);
  for (const Incoming& datagram : batch) accept(datagram);
  if (context_.inbox.unreachable()) on_event(EventKind::refused);
  return context_.inbox.more() || !spool_.empty();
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
  on_steered(datagram.bytes, datagram.traffic_class, now_);
}

void Inlet::on_steered(Bytes datagram, uint8_t traffic_class, Instant now) {
  now_ = now;
  if (!held_ && spool_.empty() && has_room(kRoomForPacket)) return take(datagram, traffic_class);
  if (!spool_.crowded()) spooled_ = now;
  spool_.push(datagram);
  traffic_class_ = traffic_class;
  if (!held_) context_.pacer.wake(*this);
}

// While media is held, the reply that frees it has most likely been read, but it could also lie behind.
bool Inlet::full() const { return spool_.crowded() && (!held_ || Clock::now() < spooled_ + kReplyTime); }

void Inlet::take(Bytes packet, uint8_t traffic_class) {
  context_.received_datagrams += !settings_.sibling;
  (settings_.sibling ? context_.sibling_bytes : context_.received_bytes) += packet.size();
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
  if (const auto deadline = reorder_.deadline(); deadline && spool_.empty()) context_.pacer.schedule(*this, *deadline);
  context_.tell_audience(bitstream_, [](Spectator& spectator) { spectator.on_change(); });
}

void Inlet::on_packet(Bytes packet, uint8_t traffic_class) { fill_->take(packet, traffic_class, now_ - began_); }

void Inlet::on_entry(Block& block) {
  context_.tell_audience(bitstream_, [&](Spectator& spectator) { spectator.on_entry(fill_id_, block); });
  on_event(EventKind::entered);
}

}  // namespace ramreel
