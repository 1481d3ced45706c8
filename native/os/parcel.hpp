#pragma once

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <optional>
#include <span>
#include <vector>

#include "os/descriptor.hpp"

namespace ramreel {

// Bytes and open descriptors that travel together over a Unix stream socket.
struct Parcel {
  std::vector<uint8_t> bytes;
  std::vector<int> descriptors;
};

// One parcel's way through a socket. Each method blocks, and throws if the far end has gone or the time is up.
//
// First come the two counts, then a byte for each group of descriptors, and then the bytes.
class ParcelPost {
 public:
  ParcelPost(int socket, std::chrono::nanoseconds patience)
      : socket_(socket), deadline_(std::chrono::steady_clock::now() + patience) {}

  void send(std::span<const uint8_t> bytes, std::span<const int> descriptors) const {
    std::array<uint64_t, 2> counts{bytes.size(), descriptors.size()};
    move_all(counts.data(), sizeof counts, POLLOUT);
    for (size_t at = 0; at < descriptors.size(); at += kGroup) {
      Group group(std::min(kGroup, descriptors.size() - at));
      std::memcpy(CMSG_DATA(group.header()), &descriptors[at], group.count * sizeof(int));
      retry(POLLOUT, [&] { return sendmsg(socket_, &group.message, kFlags); });
    }
    move_all(const_cast<uint8_t*>(bytes.data()), bytes.size(), POLLOUT);
  }

  Parcel receive() const {
    std::array<uint64_t, 2> counts{};
    move_all(counts.data(), sizeof counts, POLLIN);
    Parcel parcel{std::vector<uint8_t>(counts[0]), std::vector<int>(counts[1])};
    for (size_t at = 0; at < parcel.descriptors.size(); at += kGroup) {
      Group group(std::min(kGroup, parcel.descriptors.size() - at));
      retry(POLLIN, [&] { return recvmsg(socket_, &group.message, kFlags | MSG_CMSG_CLOEXEC); });
      if ((group.message.msg_flags & MSG_CTRUNC) != 0 || group.message.msg_controllen == 0)
        throw std::system_error(EMFILE, std::generic_category(), "receive descriptors");
      std::memcpy(&parcel.descriptors[at], CMSG_DATA(group.header()), group.count * sizeof(int));
    }
    move_all(parcel.bytes.data(), parcel.bytes.size(), POLLIN);
    return parcel;
  }

  // Whether a parcel has begun to come, or the far end has gone, by the deadline.
  bool arrives() const { return wait(POLLIN); }

 private:
  static constexpr size_t kGroup = 253;  // The kernel's SCM_MAX_FD.
  static constexpr int kFlags = MSG_DONTWAIT | MSG_NOSIGNAL;

  struct Group {
    explicit Group(size_t count) : count(count) {
      message.msg_controllen = CMSG_SPACE(count * sizeof(int));
      *header() = {.cmsg_len = CMSG_LEN(count * sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    }
    cmsghdr* header() { return reinterpret_cast<cmsghdr*>(control.data()); }

    size_t count;
    uint8_t byte = 0;
    iovec part{&byte, 1};
    alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(kGroup * sizeof(int))> control{};
    msghdr message{.msg_iov = &part, .msg_iovlen = 1, .msg_control = control.data()};
  };

  bool wait(short events) const {
    for (pollfd ready{socket_, events, 0};;) {
      const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - std::chrono::steady_clock::now());
      const int count = poll(&ready, 1, static_cast<int>(std::max<int64_t>(left.count(), 0)));
      if (count >= 0) return count > 0;
      if (errno != EINTR) checked(-1, "wait for the other process");
    }
  }

  template <typename Call>
  size_t retry(short events, Call call) const {
    for (;;) {
      const ssize_t moved = call();
      if (moved > 0) return static_cast<size_t>(moved);
      if (moved == 0 || errno == EPIPE || errno == ECONNRESET) throw std::runtime_error("the other process has ended");
      if (errno != EAGAIN && errno != EINTR) checked(-1, "talk to the other process");
      if (!wait(events)) throw std::runtime_error("the other process does not answer");
    }
  }

  void move_all(void* place, size_t size, short events) const {
    for (std::span rest(static_cast<uint8_t*>(place), size); !rest.empty();) {
      rest = rest.subspan(retry(events, [&] {
        return events == POLLIN ? recv(socket_, rest.data(), rest.size(), kFlags)
                                : ::send(socket_, rest.data(), rest.size(), kFlags);
      }));
    }
  }

  int socket_;
  std::chrono::steady_clock::time_point deadline_;
};

}  // namespace ramreel
