#pragma once

#include <array>
#include <memory>
#include <vector>

#include "engine/context.hpp"
#include "os/sparse_buffer.hpp"
#include "port/deframer.hpp"
#include "port/socket.hpp"

namespace ramreel {

class Handover;

// An RTSP connection that carries media. Frames of bound channels stay in the engine. All else, in both directions,
// is the control plane's. A frame waits until the control plane has dealt with the messages before it, so that media
// which is passed on never overtakes the answer that announces it.
//
// A connection that does not speak RTSP is one end of a tunnel instead, and all its bytes go to the other end.
class Conduit final : public Stream, private Task {
 public:
  class Sink {
   public:
    virtual ~Sink() = default;
    virtual void on_frame(Bytes frame, Instant now) = 0;
    virtual void after_frames() {}
    // While any sink is full, the connection is not read, and so its far end must wait.
    virtual bool full() const = 0;
  };

  // A cursor that writes to the connection. While it is the only user, it may take the connection to its own worker.
  class Writer {
   public:
    virtual ~Writer() = default;
    // The connection has gained another user, so the writer must come back to the first worker.
    virtual void on_shared() = 0;
    // The backlog has gone.
    virtual void on_drained() = 0;
  };

  // A sink's hold on a channel.
  class Binding {
   public:
    Binding(std::shared_ptr<Conduit> conduit, uint8_t channel, Sink& sink);
    Binding(const Binding&) = delete;
    Binding& operator=(const Binding&) = delete;
    ~Binding();

   private:
    std::shared_ptr<Conduit> conduit_;
    Sink& sink_;
  };

  // The end of a tunnel is not read until it has been joined to the other end.
  enum class Role : uint8_t { rtsp, unjoined_tunnel, tunnel };

  // `unread` is what the control plane took from the socket and has not parsed.
  Conduit(Context& context, Handle handle, Descriptor socket, Bytes unread, Role role = Role::rtsp);
  ~Conduit() override { hold_worker(); }

  // The control plane calls this before any other method.
  void hold_worker() const { context_.hold(*worker_); }
  void add_writer(Writer& writer);
  void remove_writer(Writer& writer) { std::erase(writers_, &writer); }
  bool shared() const { return writers_.size() > 1 || !channels_.empty(); }
  void move_to(Worker& worker);

  Handle handle() const { return handle_; }
  const Descriptor& socket() const { return socket_; }
  void carry(Archive& archive);
  // This comes after every conduit has been carried, because the two ends of a tunnel name each other.
  void carry_role(Handover& handover);
  void join(const std::shared_ptr<Conduit>& other_end);

  // What the socket does not take at once waits in a backlog. Senders of media check `full` first, which bounds it.
  void write(std::span<iovec> parts) override;
  void say(Bytes bytes);
  void send_frame(uint8_t channel, Bytes head, Bytes payload = {});
  bool congested() const { return !backlog_.empty(); }
  bool full() const { return congested() || promised >= (bulk_ ? kBulkWriteBytes : kMaxPromisedBytes); }
  // For a connection that carries nothing but media, so that no answer can be held up behind large writes.
  void write_in_bulk();
  size_t backlog_bytes() const { return backlog_.size(); }

  // A connection has one DSCP for all its tracks, so it takes the highest that any of them has had.
  void raise_traffic_class(uint8_t traffic_class) {
    if (traffic_class > sent_class_) set_traffic_class(socket_, sent_class_ = traffic_class);
  }
  // A TCP socket does not tell the DSCP of what it receives, so the control plane finds that out.
  void set_received_class(uint8_t traffic_class) { received_class_ = traffic_class; }
  uint8_t received_class() const { return received_class_; }

  // The control plane has dealt with this many of the bytes posted to it.
  void acknowledge(size_t bytes);
  // Ends the sending half once the backlog has gone.
  void end();
  void close();
  // The far end will get a TCP reset instead of an orderly end.
  void reset_on_close() const;

 private:
  static constexpr size_t kMaxPromisedBytes = 64 << 10;
  static constexpr size_t kBulkWriteBytes = 256 << 10;
  static constexpr size_t kBufferSize = Deframer::kMaxItemSize + (64 << 10);

  struct BoundChannel {
    uint8_t channel;
    Sink* sink;
  };

  void run(Instant now) override;
  void come_to_first_worker();
  void receive();
  void dispatch(Instant now);
  void pass_on();
  void wake_other_end();
  void post(Bytes bytes);
  void send_backlog();
  bool must_wait() const;
  void fail();
  void watch();

  Context& context_;
  Worker* worker_;
  Handle handle_;
  Descriptor socket_;
  Watch watch_;
  Deframer deframer_;
  std::vector<BoundChannel> channels_;
  std::vector<Writer*> writers_;
  Role role_;
  std::weak_ptr<Conduit> other_end_;

  // Pages that no read reaches are never touched.
  SparseBuffer<kBufferSize> buffer_ = make_sparse_buffer<kBufferSize>();
  size_t buffered_ = 0;
  size_t unacknowledged_ = 0;
  std::vector<uint8_t> backlog_;
  uint8_t sent_class_ = 0;
  uint8_t received_class_ = 0;
  bool said_behind_backlog_ = false;
  bool reading_ = true;
  bool frames_waiting_ = false;
  bool told_of_end_ = false;
  bool ending_ = false;
  bool open_ = true;
  bool bulk_ = false;
};

}  // namespace ramreel
