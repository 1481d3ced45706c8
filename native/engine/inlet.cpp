#include "engine/inlet.hpp"

namespace ramreel {
namespace {

using namespace std::chrono_literals;

// How long packets of an earlier play may trail the answer to a seek.
constexpr Nanos kStaleTime = 2s;
// How long the source must be silent before another sender may take its place.
constexpr Nanos kSourceSilence = 1s;
// How long a held inlet may stop its connection from being read.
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
  if (settings.leg.local.address.multicast()) monitor_ = std::make_unique<GroupMonitor>();
  move(settings.leg);
}

void Inlet::move(const Leg& leg) {
  steer(false);
  watch_.reset();
  binding_.reset();
  socket_ = Descriptor();
  drops_ = {};
  settings_.leg = leg;
  if (leg.conduit) {
    binding_.emplace(leg.conduit, leg.channel, static_cast<Conduit::Sink&>(*this));
    return;
  }
  socket_ = settings_.dsmcc ? leg.connect() : leg.listen();
  Inbox::prepare_for_media(socket_, leg.local.address.v6);
  watch_.emplace(context_.first.poller, socket_, [this](Instant now) { run(now); });
  listen(!held_ || tapped() != nullptr);
}

void Inlet::listen(bool enabled) {
  if (watch_) watch_->set_enabled(enabled);
}

// Only RTP is steered. Fragments still come by the socket, and a bare stream could not be put back in order.
void Inlet::steer(bool steered) {
  if (steered == steered_ || !context_.xdp || !source_ || !settings_.rtp || monitor_) return;
  steered_ = steered && context_.xdp->steer(*source_, settings_.leg.local, *this);
  if (!steered) context_.xdp->unsteer(*source_, settings_.leg.local);
}

void Inlet::pass_to(Outlet::Tap tap) {
  tap_ = std::move(tap);
  listen(true);
}

void Inlet::hold() {
  if (!held_) drain();
  held_ = true;
  steer(false);
  listen(tapped() != nullptr);
}

void Inlet::record(FillId id, const Track& track, const Anchor& anchor, std::optional<uint16_t> sequence) {
  stop();
  began_ = heard_ = Clock::now();
  fill_id_ = id;
  track_ = track;
  start_ = anchor.start;
  source_.reset();
  reorder_.restart({sequence, anchor.rtp_time, track.format.codec == Codec::audio,
                    anchor.follows_play ? began_ + kStaleTime : began_});
  open_fill(anchor);
}

void Inlet::open_fill(const Anchor& anchor) {
  const Leg& leg = settings_.leg;
  fill_.emplace(
      context_.store,
      Fill::Source{fill_id_, track_, settings_.rtp, Mould(leg.remote, leg.local), anchor, leg.conduit != nullptr},
      static_cast<Fill::Listener&>(*this));
}

void Inlet::pause() {
  paused_ = true;
  drain();
}

void Inlet::resume() {
  if (std::exchange(paused_, false) && fill_) fill_->resume();
  held_ = false;
  heard_ = Clock::now();
  listen(true);
  context_.first.pacer.wake(*this);
}

void Inlet::end() {
  if (!fill_) return;
  drain();
  reorder_.expire(Instant::max());
  if (spool_.empty()) fill_->end();
  stop();
}

void Inlet::stop() {
  steer(false);
  leave();
  listen(true);
  if (!spool_.empty()) context_.first.pacer.wake(*this);
  held_ = paused_ = false;
  if (!fill_) return;
  fill_.reset();
  context_.events.withdraw(handle_, {EventKind::joined, EventKind::mismatch});
  context_.tell_of_change(track_.bitstream);
}

bool Inlet::level() const {
  return fill_ && !held_ && spool_.empty() && !reorder_.deadline() && (!fill_->begun() || fill_->head());
}

bool Inlet::can_record() const { return !held_ && (!fill_ || fill_->has_room(kRoomForPacket)); }

void Inlet::run(Instant now) {
  // Rather than lose packets, leave them in the socket while the control plane makes room.
  const bool reads = can_record() || tapped() != nullptr;
  listen(reads);
  const bool more = reads && receive(now);
  if (held_) return;
  if (!can_record()) {
    on_event(EventKind::sealed);
    return context_.first.pacer.schedule(*this, now + kRoomRetry);
  }
  // A gap is given up only once the socket is empty, or our own lateness would pass for a loss.
  if (!more && fill_) reorder_.expire(now);
  settle();
  if (!spool_.empty()) context_.first.pacer.wake(*this);
  if (!more && fill_) steer(true);
}

// Returns whether there may be more.
bool Inlet::receive(Instant now) {
  now_ = now;
  for (size_t count = 0; !spool_.empty() && count < kSpooledPerTurn && can_record(); ++count)
    take(spool_.pop(), traffic_class_);
  if (!watch_ || (!spool_.empty() && tapped() == nullptr)) return !spool_.empty();
  if (fill_) fill_->prefetch();
  const auto batch = context_.first.inbox.receive(socket_);
  for (const Incoming& datagram : batch) accept(datagram);
  if (context_.first.inbox.unreachable()) on_event(EventKind::refused);
  return context_.first.inbox.more() || !spool_.empty();
}

void Inlet::accept(const Incoming& datagram) {
  if (const uint32_t count = drops_.take_new(datagram)) note_drops(count);
  // With no fill, it may be another protocol that shares the flow.
  if (settings_.dsmcc && (!fill_ || is_control(datagram.bytes))) return context_.events.post(handle_, datagram);
  if (is_from_source(datagram)) return on_steered(datagram.bytes, datagram.traffic_class, now_);
  Outlet* outlet = tapped();
  if (outlet != nullptr && settings_.leg.admits(Endpoint::from(*datagram.source).address))
    outlet->pass(datagram.bytes, datagram.traffic_class);
}

// The first port to send media is the source. Another can take its place only once it has fallen silent.
bool Inlet::is_from_source(const Incoming& datagram) {
  const Endpoint source = Endpoint::from(*datagram.source);
  if (source == source_) return true;
  // An empty RTP packet only opens a way through a NAT.
  const bool rtp = settings_.rtp && !monitor_;
  const bool media = !rtp || !rtp_media(datagram.bytes).value_or(Bytes{}).empty();
  if (!media || !settings_.leg.admits(source.address)) return false;
  if (source_ && fill_ && now_ - heard_ < kSourceSilence) return false;
  steer(false);
  source_ = source;
  return true;
}

void Inlet::on_steered(Bytes datagram, uint8_t traffic_class, Instant now) {
  now_ = now;
  context_.received_datagrams += !settings_.sibling;
  (settings_.sibling ? context_.sibling_bytes : context_.received_bytes) += datagram.size();
  ++intake_.packets;
  intake_.bytes += datagram.size();
  if (Outlet* outlet = tapped()) outlet->pass(datagram, traffic_class);
  if (monitor_) set_framing(monitor_->is_rtp(datagram));
  if (datagram.empty() || (settings_.rtp && !rtp_media(datagram))) return;
  heard_ = now;
  if (settings_.rtp) reception_.note(datagram, track_.ticks(now.time_since_epoch()));

  if (spool_.empty() && can_record()) return take(datagram, traffic_class);
  if (!spool_.crowded()) spooled_ = now;
  if (!spool_.push(datagram)) note_drops(1);
  traffic_class_ = traffic_class;
  if (!held_) context_.first.pacer.wake(*this);
}

// A bare stream has no sequence numbers to show a gap by, so the gap is marked behind the packets that still wait.
void Inlet::note_drops(uint32_t count) {
  context_.dropped += count;
  if (settings_.rtp) return;
  if (spool_.empty()) return take({}, 0);
  spool_.mark_gap();
}

// A viewer who is passed through sets the pace of the origin's connection, as it would with no cache. Otherwise a
// crowded spool stops the reading. A held inlet stops it only briefly, because the reply that ends the hold may still
// be unread behind the media.
bool Inlet::full() const {
  if (Outlet* outlet = tapped()) return outlet->backed_up(Clock::now());
  return spool_.crowded() && (!held_ || Clock::now() < spooled_ + kReplyTime);
}

void Inlet::set_framing(bool rtp) {
  if (rtp == settings_.rtp) [[likely]]
    return;
  // What is waiting has the old framing.
  while (!spool_.empty()) take(spool_.pop(), traffic_class_);
  if (fill_) reorder_.expire(Instant::max());
  reorder_.restart({});
  settings_.rtp = rtp;
  if (fill_) fill_->set_rtp(rtp);
}

// An empty packet stands for a gap.
void Inlet::take(Bytes packet, uint8_t traffic_class) {
  if (!fill_) return;
  if (packet.empty()) return fill_->lose(1);
  if (settings_.rtp) return reorder_.take(packet, traffic_class, now_);
  if (monitor_) return monitor_->recutter().take(packet, [&](Bytes part) { on_packet(part, traffic_class); });
  on_packet(packet, traffic_class);
}

void Inlet::drain() {
  const Instant now = Clock::now();
  bool more = true;
  for (size_t batches = 0; more && batches < kMaxDrainBatches && !held_; ++batches) more = receive(now);
  if (!more && watch_) note_last_drops();
  settle();
}

// Not even RTP shows that the last packets are missing, and the title must not be taken to end before them.
void Inlet::note_last_drops() {
  const uint32_t count = drops_.take_rest(socket_);
  context_.dropped += count;
  if (count == 0 || !fill_) return;
  reorder_.expire(Instant::max());
  fill_->lose(0);
}

void Inlet::settle() {
  if (!fill_) return;
  if (paused_) fill_->rest();
  if (const auto deadline = reorder_.deadline(); deadline && spool_.empty())
    context_.first.pacer.schedule(*this, *deadline);
  context_.tell_of_change(track_.bitstream);
}

void Inlet::on_packet(Bytes packet, uint8_t traffic_class) {
  if (monitor_) monitor_->check(settings_.rtp ? rtp_media(packet).value_or(Bytes{}) : packet);
  fill_->take(packet, traffic_class, now_ - began_);
}

void Inlet::on_loss(uint32_t count) {
  intake_.lost += count;
  if (monitor_) monitor_->note_loss(count);
  fill_->lose(count);
}

void Inlet::on_entry(Block& block) {
  context_.tell_of_entry(track_.bitstream, fill_id_, block);
  on_event(EventKind::entered);
}

}  // namespace ramreel
