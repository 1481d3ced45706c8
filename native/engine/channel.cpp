#include "engine/channel.hpp"

namespace ramreel {
namespace {

constexpr Nanos kRefusalInterval = std::chrono::milliseconds(200);

}  // namespace

Channel::Channel(Context& context, Handle handle, const Descriptor& socket, bool v6, Mode mode)
    : context_(context),
      worker_(&context.first),
      handle_(handle),
      socket_(socket),
      mode_(mode),
      watch_(context.first.poller, socket, [this](Instant now) { receive(now); }) {
  Inbox::prepare_for_control(socket, v6);
}

void Channel::receive(Instant now) {
  const auto batch = worker_->inbox.receive(socket_);
  // An echo that came too late for the sender would keep the socket readable.
  if (batch.empty()) discard_echoes(socket_);
  for (const Incoming& datagram : batch) {
    heard_ = now;
    worker_->inbox.count_dropped(drops_.take_new(datagram));
    if (feedback_ != nullptr) feedback_->hear(datagram.bytes, now);
    if (mode_ == Mode::post) context_.events.post(handle_, datagram);
  }
  if (worker_->inbox.unreachable() && now - refused_ >= kRefusalInterval) {
    refused_ = now;
    context_.events.post({EventKind::refused, handle_});
  }
}

}  // namespace ramreel
