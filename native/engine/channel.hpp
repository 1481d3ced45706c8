#pragma once

#include "engine/context.hpp"
#include "packet/feedback.hpp"

namespace ramreel {

// Listens on a UDP socket that carries no media towards us: commands, receiver reports and ICMP errors.
class Channel {
 public:
  enum class Mode : uint8_t {
    post,  // Each datagram becomes an event.
    note,  // Datagrams only show that the far end is alive.
  };

  Channel(Context& context, Handle handle, const Descriptor& socket, bool v6, Mode mode);

  Instant heard() const { return heard_; }
  void receive(Instant now);
  void move_to(Worker& worker) {
    worker_ = &worker;
    watch_.move_to(worker.poller);
  }
  void set_mode(Mode mode) { mode_ = mode; }
  void carry(Archive& archive) { archive(mode_, heard_, refused_, drops_); }
  void inform(Feedback* feedback) { feedback_ = feedback; }

 private:
  Context& context_;
  Worker* worker_;
  Handle handle_;
  const Descriptor& socket_;
  Mode mode_;
  SocketDrops drops_;
  Feedback* feedback_ = nullptr;
  Instant heard_{};
  Instant refused_{};
  Watch watch_;
};

// A channel with a socket of its own.
struct ControlSocket {
  ControlSocket(Context& context, Handle handle, Descriptor opened, bool v6, Channel::Mode mode)
      : socket(std::move(opened)), v6(v6), channel(context, handle, socket, v6, mode) {}

  Descriptor socket;
  bool v6;
  Channel channel;
};

}  // namespace ramreel
