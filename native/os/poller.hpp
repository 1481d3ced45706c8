#pragma once

#include <sys/epoll.h>

#include <array>
#include <chrono>
#include <functional>
#include <span>
#include <utility>

#include "os/descriptor.hpp"

namespace ramreel {

class Poller {
 public:
  using Handler = std::function<void(std::chrono::steady_clock::time_point)>;

  // Readable whenever a watched socket is.
  int descriptor() const { return epoll_.get(); }

  // Calls the handlers of the sockets that are ready now. A handler must not destroy a Watch.
  void dispatch(std::chrono::steady_clock::time_point now) {
    const int count = epoll_wait(epoll_.get(), ready_.data(), static_cast<int>(ready_.size()), 0);
    for (int at = 0; at < count; ++at) (*static_cast<Handler*>(ready_[at].data.ptr))(now);
  }

 private:
  Descriptor epoll_{checked(epoll_create1(EPOLL_CLOEXEC), "epoll")};
  std::array<epoll_event, 256> ready_{};
};

// One socket's place in a poller. Closing the socket would not end it while a forked child still held a copy.
class Watch {
 public:
  Watch(Poller& poller, const Descriptor& socket, Poller::Handler handler)
      : poller_(poller.descriptor()), socket_(socket.get()), handler_(std::move(handler)) {
    checked(control(EPOLL_CTL_ADD, events_), "watch a socket");
  }
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch() { set_enabled(false); }

  // The handler is called while the socket is readable, or writable, as asked for here.
  void set_enabled(bool readable, bool writable = false) {
    const uint32_t events = (readable ? uint32_t{EPOLLIN} : 0) | (writable ? uint32_t{EPOLLOUT} : 0);
    if (events == events_) return;
    const int change = events == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
    if (control(events_ == 0 ? EPOLL_CTL_ADD : change, events) == 0) events_ = events;
  }

  void move_to(const Poller& poller) {
    const uint32_t events = events_;
    set_enabled(false);
    poller_ = poller.descriptor();
    set_enabled((events & EPOLLIN) != 0, (events & EPOLLOUT) != 0);
  }

 private:
  int control(int operation, uint32_t events) {
    epoll_event event{.events = events, .data = {.ptr = &handler_}};
    return epoll_ctl(poller_, operation, socket_, &event);
  }

  int poller_;
  int socket_;
  Poller::Handler handler_;
  uint32_t events_ = EPOLLIN;
};

}  // namespace ramreel
