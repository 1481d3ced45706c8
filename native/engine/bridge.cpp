#include "engine/bridge.hpp"

#include <array>

#include "packet/rtp.hpp"

namespace ramreel {
namespace {

// UDP cannot be asked to wait, so past this a slow connection loses packets.
constexpr size_t kMaxBacklogBytes = 256 << 10;

}  // namespace

Bridge::Bridge(Context& context, const Side& one, const Side& other)
    : one_(context, one, other_), other_(context, other, one_) {}

void Bridge::hold(bool held) {
  held_ = held;
  one_.hold(held);
  other_.hold(held);
}

Bridge::End::End(Context& context, Side side, End& opposite)
    : context_(context), side_(std::move(side)), opposite_(opposite) {
  if (side_.leg.conduit) {
    binding_.emplace(side_.leg.conduit, side_.leg.channel, static_cast<Conduit::Sink&>(*this));
    return;
  }
  socket_ = side_.leg.listen();
  Inbox::prepare_for_media(socket_, side_.leg.local.address.v6);
  grow_send_buffer(socket_, static_cast<int>(kMaxBacklogBytes));
  watch_.emplace(context.first.poller, socket_, [this](Instant now) { receive(now); });
}

void Bridge::End::hold(bool held) {
  if (watch_) watch_->set_enabled(!held);
}

void Bridge::End::receive(Instant now) {
  for (const Incoming& datagram : context_.first.inbox.receive(socket_)) {
    context_.dropped += drops_.take_new(datagram);
    const Endpoint source = Endpoint::from(*datagram.source);
    if (!side_.leg.admits(source.address)) continue;
    if (std::exchange(side_.latches, false)) side_.leg.remote = source;
    opposite_.send(datagram.bytes, side_.rtp, datagram.traffic_class, now);
  }
}

void Bridge::End::send(Bytes packet, bool rtp, uint8_t traffic_class, Instant now) {
  RtpHeader header{};
  Bytes head;
  if (rtp && !side_.rtp) packet = rtp_media(packet).value_or(Bytes{});
  if (!rtp && side_.rtp) {
    const auto time = static_cast<uint32_t>(to_ticks(now.time_since_epoch(), 90'000));
    head = header = remould_rtp(kTransportStreamHeader, sequence_++, time, side_.leg.local.port + 1U);
  }
  if (packet.empty()) return;
  context_.relayed_bytes += packet.size();

  if (const auto& conduit = side_.leg.conduit) {
    const bool fits = opposite_.side_.leg.conduit || conduit->backlog_bytes() < kMaxBacklogBytes;
    conduit->raise_traffic_class(traffic_class);
    if (fits) conduit->send_frame(side_.leg.channel, head, packet);
    context_.dropped += !fits;
  } else if (side_.leg.remote.port != 0) {
    if (std::exchange(sent_class_, traffic_class) != traffic_class) set_traffic_class(socket_, traffic_class);
    SocketAddress to = side_.leg.remote.raw();
    std::array<iovec, 2> parts{{{header.data(), head.size()}, {const_cast<uint8_t*>(packet.data()), packet.size()}}};
    const msghdr message{.msg_name = &to, .msg_namelen = sizeof to, .msg_iov = parts.data(), .msg_iovlen = 2};
    context_.dropped += sendmsg(socket_.get(), &message, 0) < 0;
  } else {
    ++context_.dropped;
  }
}

}  // namespace ramreel
