#include "engine/outlet.hpp"

#include <algorithm>

#include "packet/checksum.hpp"
#include "packet/replay_extension.hpp"
#include "packet/splitter.hpp"
#include "port/socket_port.hpp"

namespace ramreel {
namespace {

// Holds a key picture of the fastest titles while the device's queue drains.
constexpr int kSendBufferBytes = 2 << 20;
constexpr size_t kEthernetMtu = 1500;
constexpr size_t kMaxFrameSize = 0xFFFF;
constexpr uint8_t kMarker = 0x80;
constexpr Nanos kBackedUpNotice = std::chrono::milliseconds(500);
constexpr int kMaxMisorder = 100;

}  // namespace

Outlet::Outlet(Context& context, Handle handle, const MediaFormat& format, const Settings& settings)
    : context_(context),
      worker_(&context.first),
      handle_(handle),
      codec_(format.codec),
      single_nal_units_(format.single_nal_units),
      rtp_(settings.rtp),
      media_(settings.media),
      report_leg_(rtp_ ? settings.reports : std::nullopt),
      flow_{.mould = Mould(media_.local, media_.remote, media_.flow_label),
            .socket = media_.udp() ? media_.connect() : Descriptor(),
            .may_skip_socket = media_.udp() && !media_.multicast,
            .flow_label = media_.flow_label,
            .stream = media_.conduit.get()},
      max_payload_size_(kMaxFrameSize),
      sequence_(rtp_ ? rtp_->sequence : 0),
      dsmcc_(settings.dsmcc) {
  const bool v6 = flow_.mould.v6();
  flow_.to_sibling = settings.sibling;
  context.first.outbox.admit(flow_);
  if (media_.udp()) {
    grow_send_buffer(flow_.socket, kSendBufferBytes);
    channel_.emplace(context, handle, flow_.socket, v6, settings.dsmcc ? Channel::Mode::post : Channel::Mode::note);
    max_payload_size_ = std::min(path_mtu(flow_.socket, v6).value_or(kEthernetMtu), kEthernetMtu) - flow_.mould.size();
    if (report_leg_) reports_.emplace(context, handle, report_leg_->connect(), v6, Channel::Mode::note);
  }
  if (rtp_) max_payload_size_ -= kRtpHeaderSize;
  if (rtp_ && report_leg_) feedback_ = std::make_unique<Feedback>(rtp_->ssrc);
  if (reports_) reports_->channel.inform(feedback_.get());
}

Outlet::~Outlet() {
  close_tap();
  worker_->outbox.flush();
}

void Outlet::move_to(Worker& worker) {
  worker_->outbox.flush();
  worker_ = &worker;
  if (channel_) channel_->move_to(worker);
  if (reports_) reports_->channel.move_to(worker);
  // The other worker's ports may carry the flow in another way.
  flow_.path.expires = {};
}

Outlet::Tap Outlet::open_tap() {
  close_tap();
  if (channel_) channel_->set_mode(Channel::Mode::post);
  if (reports_) reports_->channel.set_mode(Channel::Mode::post);
  return tap_ = std::make_shared<Outlet*>(this);
}

void Outlet::close_tap() {
  if (tap_) *std::exchange(tap_, nullptr) = nullptr;
  if (channel_ && !dsmcc_) channel_->set_mode(Channel::Mode::note);
  if (reports_) reports_->channel.set_mode(Channel::Mode::note);
}

void Outlet::pass(Bytes packet, uint8_t traffic_class) {
  if (rtp_ && rtp_media(packet)) {
    const int64_t ahead = distance<16>(sequence_, rtp_sequence(packet));
    const bool late = packets_ > 0 && ahead < 0 && ahead > -kMaxMisorder;
    if (!late) continue_after(remould_rtp(packet, rtp_sequence(packet), rtp_timestamp(packet), rtp_ssrc(packet)), 0);
  }
  Outgoing outgoing{.traffic_class = traffic_class};
  if (media_.conduit) outgoing.head.add(std::array<uint8_t, kFrameHeaderSize>{kFrameMarker, media_.channel});
  outgoing.payload = worker_->outbox.copy(packet);
  outgoing.payload_sum = ones_sum(packet);
  add(outgoing);
}

void Outlet::send_plain(Bytes bytes, const Record& like) {
  ++packets_;
  if (!media_.conduit || bytes.empty()) return;
  media_.conduit->raise_traffic_class(Mould::traffic_class_of(like.packet()));
  worker_->outbox.add(flow_, {.payload = bytes});
  bytes_ += bytes.size();
}

void Outlet::connect(std::shared_ptr<Conduit> conduit) {
  if (!media_.plain || media_.conduit) throw std::invalid_argument("only a leg that leads nowhere can be connected");
  flow_.stream = conduit.get();
  media_.conduit = std::move(conduit);
}

void Outlet::count_sent(size_t bytes) {
  bytes_ += bytes;
  worker_->outbox.count_sent(bytes);
}

bool Outlet::backed_up(Instant now) {
  if (!congested()) {
    backed_up_since_.reset();
    return false;
  }
  if (!backed_up_since_) backed_up_since_ = now;
  if (now - *backed_up_since_ >= kBackedUpNotice) {
    backed_up_since_ = now;
    context_.events.post({EventKind::congested, handle_});
  }
  return true;
}

void Outlet::continue_after(const RtpHeader& last, Ticks time) {
  if (!rtp_) return;
  if (feedback_ && rtp_->ssrc != rtp_ssrc(last)) *feedback_ = Feedback(rtp_ssrc(last));
  rtp_->ssrc = rtp_ssrc(last);
  sequence_ = rtp_sequence(last) + 1;
  set_timestamp(time, rtp_timestamp(last));
}

void Outlet::set_timestamp(Ticks time, uint32_t timestamp) {
  if (rtp_) rtp_->timestamp = timestamp - static_cast<uint32_t>(time);
}

void Outlet::send(const Record& like, Bytes payload, Ticks time) { send(like, payload, ones_sum(payload), time); }

void Outlet::send_marked(const Record& record, Ticks time) {
  const auto copy = worker_->outbox.copy({reinterpret_cast<const uint8_t*>(&record), record.stride()});
  copy[sizeof record + record.headers_size - kRtpHeaderSize + 1] |= kMarker;
  send(*reinterpret_cast<const Record*>(copy.data()), time);
}

void Outlet::send(const Record& like, Bytes payload, uint16_t sum, Ticks time) {
  // What came as a datagram leaves as one, in IP fragments if need be, as it would with no cache.
  if (like.streamed && payload.size() > max_payload_size_) [[unlikely]] {
    return send_in_parts(like, payload, time);
  }
  Outgoing packet = start(like, time);
  if (like.has_replay_extension) [[unlikely]] {
    add_replay_extension(packet, like);
    payload = payload.subspan(ReplayExtension::kSize);
    sum = ones_sum(payload);
  }
  packet.payload = payload;
  packet.payload_sum = sum;
  add(packet);
}

void Outlet::send_in_parts(const Record& like, Bytes payload, Ticks time) {
  const size_t limit = max_payload_size_ - (like.has_replay_extension ? ReplayExtension::kSize : 0);
  Splitter splitter(codec_, codec_ == Codec::system ? payload : like.media(), limit, single_nal_units_);
  for (bool first = true; !splitter.done(); first = false) {
    const Splitter::Part part = splitter.next();
    Outgoing packet = start(like, time);
    if (rtp_) {
      uint8_t* header = packet.head.end() - kRtpHeaderSize;
      const bool extended = first && like.has_replay_extension && load16(&like.payload()[2]) == 3;
      header[0] = extended ? 0x90 : 0x80;
      if (!part.last) header[1] &= ~kMarker;
      if (extended) add_replay_extension(packet, like);
    }
    packet.head.add(part.header);
    packet.payload = part.data;
    packet.payload_sum = ones_sum(part.data);
    add(packet);
  }
}

Outgoing Outlet::start(const Record& like, Ticks time) {
  Outgoing packet{.traffic_class = Mould::traffic_class_of(like.packet())};
  if (media_.conduit) packet.head.add(std::array<uint8_t, kFrameHeaderSize>{kFrameMarker, media_.channel});
  if (rtp_) {
    const Bytes model = like.has_rtp ? like.rtp() : Bytes(kTransportStreamHeader);
    packet.head.add(remould_rtp(model, sequence_++, timestamp(time), rtp_->ssrc));
  }
  return packet;
}

void Outlet::add_replay_extension(Outgoing& packet, const Record& like) {
  uint8_t* extension = packet.head.end();
  packet.head.add(like.payload().first(ReplayExtension::kSize));
  extension[ReplayExtension::kCseqAt] = cseq_;
  // Where a fill began is no break for this viewer, and where it has jumped to is one.
  extension[ReplayExtension::kFlagsAt] &= ~ReplayExtension::kDiscontinuity;
  if (std::exchange(discontinuity_, false)) extension[ReplayExtension::kFlagsAt] |= ReplayExtension::kDiscontinuity;
}

void Outlet::add(Outgoing& packet) {
  size_t size = packet.head.size + packet.payload.size();
  if (media_.conduit) {
    media_.conduit->raise_traffic_class(packet.traffic_class);
    size -= kFrameHeaderSize;
    store16(&packet.head.bytes[2], static_cast<uint16_t>(size));
  }
  worker_->outbox.add(flow_, packet);
  media_class_ = packet.traffic_class;
  ++packets_;
  bytes_ += size - std::min(size, rtp_ ? kRtpHeaderSize : 0);
  if (flow_.refused) [[unlikely]] {
    flow_.refused = false;
    context_.events.post({EventKind::refused, handle_});
  }
}

void Outlet::report(uint64_t cname, Nanos unix_time, Ticks time, bool goodbye) {
  if (!rtp_ || !report_leg_ || (congested() && !goodbye)) return;
  const SenderReport report(
      {rtp_->ssrc, cname, unix_time, timestamp(time), packets_, static_cast<uint32_t>(bytes_), goodbye});
  feedback_->note_sent(report.bytes(), Clock::now());
  send_report(report.bytes(), media_class_);
}

void Outlet::send_report(Bytes compound, uint8_t traffic_class) {
  if (!report_leg_) return;
  worker_->outbox.flush();
  if (reports_) {
    if (std::exchange(report_class_, traffic_class) != traffic_class)
      set_traffic_class(reports_->socket, traffic_class);
    send_control(reports_->socket, compound);
  } else {
    report_leg_->conduit->send_frame(report_leg_->channel, compound);
  }
}

void Outlet::say(Bytes message) const {
  worker_->outbox.flush();
  send_control(flow_.socket, message, flow_.flow_label);
}

void Outlet::aim(uint16_t port, uint16_t report_port) {
  worker_->outbox.flush();
  if (port != 0 && channel_) {
    media_.remote.port = port;
    connect_to(flow_.socket, media_.remote);
    flow_.mould = Mould(media_.local, media_.remote, media_.flow_label);
    flow_.path = {};
  }
  if (report_port != 0 && reports_) connect_to(reports_->socket, {media_.remote.address, report_port});
}

void Outlet::leave_flow() {
  if (!channel_) return;
  worker_->outbox.flush();
  // This fails only if the route to the viewer has gone, and then nothing is coming from there either.
  const SocketAddress aside = Endpoint{media_.remote.address, another_port(media_.remote.port)}.raw();
  std::ignore = ::connect(flow_.socket.get(), &aside.any, sizeof aside);
  channel_->receive(Clock::now());
}

void Outlet::answer(uint8_t cseq, bool discontinuity) {
  cseq_ = cseq;
  discontinuity_ |= discontinuity;
}

Instant Outlet::heard() const {
  return std::max(channel_ ? channel_->heard() : Instant{}, reports_ ? reports_->channel.heard() : Instant{});
}

}  // namespace ramreel
