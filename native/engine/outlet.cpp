#include "engine/outlet.hpp"

#include <algorithm>

#include "packet/checksum.hpp"
#include "port/socket.hpp"
#include "port/socket_port.hpp"

namespace ramreel {
namespace {

// Holds a key picture of the fastest titles while the device's queue drains.
constexpr int kSendBufferBytes = 2 << 20;

}  // namespace

Outlet::Outlet(Context& context, Handle handle, const Settings& settings, std::shared_ptr<const Path> path)
    : context_(context),
      handle_(handle),
      rtp_(settings.rtp),
      flow_{Mould(settings.origin, settings.viewer, settings.flow_label),
            connect_transparent(SOCK_DGRAM, settings.origin, settings.viewer), std::move(path), settings.flow_label},
      channel_(context, handle, flow_.socket, flow_.mould.v6(),
               settings.dsmcc ? Channel::Mode::post : Channel::Mode::note),
      sequence_(rtp_ ? rtp_->sequence : 0) {
  grow_send_buffer(flow_.socket, kSendBufferBytes);
  if (!rtp_ || rtp_->viewer_report_port == 0) return;
  reports_.emplace(context, handle,
                   connect_transparent(SOCK_DGRAM, {settings.origin.address, rtp_->origin_report_port},
                                       {settings.viewer.address, rtp_->viewer_report_port}),
                   flow_.mould.v6(), Channel::Mode::note);
}

void Outlet::send(const Record& like, Bytes payload, Ticks time) { send(like, payload, ones_sum(payload), time); }

void Outlet::send(const Record& like, Bytes payload, uint16_t sum, Ticks time) {
  Outgoing datagram{std::nullopt, payload, sum, Mould::traffic_class_of(like.packet())};
  if (rtp_ && like.has_rtp) datagram.rtp = remould_rtp(like.rtp(), sequence_++, timestamp(time), rtp_->ssrc);
  context_.outbox.add(flow_, datagram);
  ++packets_;
  bytes_ += payload.size();
  if (flow_.refused) [[unlikely]] {
    flow_.refused = false;
    context_.events.post({EventKind::refused, handle_});
  }
}

void Outlet::report(uint64_t cname, Nanos unix_time, Ticks time, bool goodbye) {
  if (!rtp_ || !reports_) return;
  const SenderReport report(
      {rtp_->ssrc, cname, unix_time, timestamp(time), packets_, static_cast<uint32_t>(bytes_), goodbye});
  send_control(reports_->socket, report.bytes());
}

void Outlet::say(Bytes message) const { send_control(flow_.socket, message, flow_.flow_label); }

Instant Outlet::heard() const { return std::max(channel_.heard(), reports_ ? reports_->channel.heard() : Instant{}); }

}  // namespace ramreel
