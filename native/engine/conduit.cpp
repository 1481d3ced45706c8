#include "engine/conduit.hpp"

#include <netinet/tcp.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "port/socket.hpp"

namespace ramreel {
namespace {

constexpr Nanos kFullRetry = std::chrono::milliseconds(2);
constexpr size_t kMaxUnacknowledgedBytes = 256 << 10;
// The kernel would queue megabytes for a slow viewer, and all of it would come before the answer to a seek.
constexpr int kMaxUnsentBytes = 128 << 10;

iovec part_of(Bytes bytes) { return {const_cast<uint8_t*>(bytes.data()), bytes.size()}; }

}  // namespace

Conduit::Binding::Binding(std::shared_ptr<Conduit> conduit, uint8_t channel, Sink& sink)
    : conduit_(std::move(conduit)), sink_(sink) {
  conduit_->come_to_first_worker();
  conduit_->channels_.insert(conduit_->channels_.begin(), {channel, &sink});
}

Conduit::Binding::~Binding() {
  std::erase_if(conduit_->channels_, [&](const BoundChannel& entry) { return entry.sink == &sink_; });
}

Conduit::Conduit(Context& context, Handle handle, Descriptor socket, Bytes unread, Role role)
    : context_(context),
      worker_(&context.first),
      handle_(handle),
      socket_(std::move(socket)),
      watch_(context.first.poller, socket_, [this](Instant now) { run(now); }),
      role_(role),
      buffered_(unread.size()) {
  if (unread.size() > kBufferSize) throw std::invalid_argument("too much of the connection is unread");
  std::ranges::copy(unread, buffer_->begin());
  set_option(socket_, IPPROTO_TCP, TCP_NOTSENT_LOWAT, kMaxUnsentBytes);
  worker_->pacer.wake(*this);
}

void Conduit::join(const std::shared_ptr<Conduit>& other_end) {
  role_ = Role::tunnel;
  other_end_ = other_end;
  worker_->pacer.wake(*this);
}

void Conduit::write_in_bulk() {
  bulk_ = true;
  set_option(socket_, IPPROTO_TCP, TCP_NOTSENT_LOWAT, static_cast<int>(4 * kBulkWriteBytes));
}

void Conduit::add_writer(Writer& writer) {
  come_to_first_worker();
  writers_.push_back(&writer);
}

void Conduit::come_to_first_worker() {
  if (worker_ == &context_.first) return;
  hold_worker();
  for (Writer* writer : writers_) writer->on_shared();
  move_to(context_.first);
}

void Conduit::move_to(Worker& worker) {
  worker_ = &worker;
  watch_.move_to(worker.poller);
  worker.pacer.wake(*this);
}

void Conduit::run(Instant now) {
  if (!open_) return;
  if (congested()) send_backlog();
  if (open_ && !told_of_end_ && unacknowledged_ < kMaxUnacknowledgedBytes && !must_wait()) {
    if (reading_ && !frames_waiting_) receive();
    role_ == Role::tunnel ? pass_on() : dispatch(now);
    told_of_end_ = open_ && !reading_ && !frames_waiting_;
    if (told_of_end_) context_.events.post({EventKind::ended, handle_});
  }
  watch();
}

void Conduit::receive() {
  const ssize_t count = recv(socket_.get(), buffer_->data() + buffered_, kBufferSize - buffered_, MSG_DONTWAIT);
  if (count > 0) buffered_ += static_cast<size_t>(count);
  if (count == 0 && buffered_ < kBufferSize) reading_ = false;
  if (count < 0 && errno != EAGAIN && errno != EINTR) fail();
}

void Conduit::dispatch(Instant now) {
  Bytes rest(buffer_->data(), buffered_);
  Bytes others = rest.first(0);
  frames_waiting_ = false;
  for (Deframer::Item item; (item = deframer_.next(rest)).size > 0; rest = rest.subspan(item.size)) {
    const bool frame = item.kind == Deframer::Kind::frame;
    const auto entry = frame ? std::ranges::find(channels_, rest[1], &BoundChannel::channel) : channels_.end();
    if (entry == channels_.end() && item.kind != Deframer::Kind::junk) {
      others = {others.data(), others.size() + item.size};
      continue;
    }
    post(std::exchange(others, rest.subspan(item.size, 0)));
    frames_waiting_ = entry != channels_.end() && unacknowledged_ > 0;
    if (frames_waiting_) {
      others = {};
      break;
    }
    if (entry != channels_.end()) entry->sink->on_frame(rest.first(item.size).subspan(kFrameHeaderSize), now);
  }
  post(others);
  std::memmove(buffer_->data(), rest.data(), rest.size());
  buffered_ = rest.size();
  for (const BoundChannel& entry : channels_) entry.sink->after_frames();
}

void Conduit::pass_on() {
  std::array parts{part_of({buffer_->data(), std::exchange(buffered_, 0)})};
  const auto other_end = other_end_.lock();
  if (!other_end || parts[0].iov_len == 0) return;
  context_.relayed_bytes += parts[0].iov_len;
  other_end->write(parts);
}

void Conduit::wake_other_end() {
  if (const auto other_end = other_end_.lock()) other_end->worker_->pacer.wake(*other_end);
}

void Conduit::post(Bytes bytes) {
  if (bytes.empty()) return;
  unacknowledged_ += bytes.size();
  context_.events.post({EventKind::bytes, handle_, {bytes.begin(), bytes.end()}});
}

void Conduit::acknowledge(size_t bytes) {
  unacknowledged_ -= std::min(bytes, unacknowledged_);
  if (open_ && frames_waiting_ && unacknowledged_ == 0) return worker_->pacer.wake(*this);
  watch();
}

void Conduit::write(std::span<iovec> parts) {
  promised = 0;
  if (!open_ || ending_) return;
  const msghdr message{.msg_iov = parts.data(), .msg_iovlen = parts.size()};
  const ssize_t result = congested() ? 0 : sendmsg(socket_.get(), &message, MSG_DONTWAIT | MSG_NOSIGNAL);
  if (result < 0 && errno != EAGAIN) return fail();
  auto sent = static_cast<size_t>(std::max<ssize_t>(result, 0));
  for (const iovec& part : parts) {
    const Bytes rest = Bytes(static_cast<uint8_t*>(part.iov_base), part.iov_len).subspan(std::min(sent, part.iov_len));
    backlog_.insert(backlog_.end(), rest.begin(), rest.end());
    sent -= part.iov_len - rest.size();
  }
  if (congested()) watch();
}

void Conduit::say(Bytes bytes) {
  std::array parts{part_of(bytes)};
  write(parts);
  said_behind_backlog_ = congested();
}

void Conduit::send_frame(uint8_t channel, Bytes head, Bytes payload) {
  std::array<uint8_t, kFrameHeaderSize> header{kFrameMarker, channel};
  store16(&header[2], static_cast<uint16_t>(head.size() + payload.size()));
  std::array parts{part_of(header), part_of(head), part_of(payload)};
  write(parts);
}

void Conduit::send_backlog() {
  const ssize_t sent = send(socket_.get(), backlog_.data(), backlog_.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN) return fail();
  backlog_.erase(backlog_.begin(), backlog_.begin() + std::max<ssize_t>(sent, 0));
  if (congested()) return;
  for (Writer* writer : writers_) writer->on_drained();
  wake_other_end();
  if (std::exchange(said_behind_backlog_, false)) context_.events.post({EventKind::drained, handle_});
  if (ending_) end();
}

void Conduit::end() {
  ending_ = true;
  if (open_ && !congested()) shutdown(socket_.get(), SHUT_WR);
}

// Whether what would be read has nowhere to go just now.
bool Conduit::must_wait() const {
  if (role_ != Role::rtsp) {
    const auto other_end = other_end_.lock();
    return role_ == Role::unjoined_tunnel || (other_end && other_end->congested());
  }
  return std::ranges::any_of(channels_, [](const BoundChannel& entry) { return entry.sink->full(); });
}

void Conduit::watch() {
  if (!open_) return;
  const bool waits = must_wait();
  // A sink does not tell when it has room again, whereas the other end of a tunnel does.
  if (waits && role_ == Role::rtsp && !told_of_end_) worker_->pacer.schedule(*this, Clock::now() + kFullRetry);
  watch_.set_enabled(reading_ && !waits && !frames_waiting_ && unacknowledged_ < kMaxUnacknowledgedBytes, congested());
}

void Conduit::fail() {
  close();
  context_.events.post({EventKind::refused, handle_});
}

void Conduit::reset_on_close() const {
  set_option(socket_, SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
}

void Conduit::close() {
  leave();
  watch_.set_enabled(false);
  socket_ = Descriptor();
  backlog_ = {};
  open_ = false;
  wake_other_end();
}

}  // namespace ramreel
