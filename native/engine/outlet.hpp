#pragma once

#include <optional>

#include "engine/channel.hpp"
#include "packet/sender_report.hpp"

namespace ramreel {

// One track's way to one viewer. Its SSRC and numbering run on unbroken, wherever the packets come from.
class Outlet {
 public:
  struct Rtp {
    uint32_t ssrc = 0;
    uint16_t sequence = 0;
    uint32_t timestamp = 0;  // At the session's time zero.
    uint16_t origin_report_port = 0;
    uint16_t viewer_report_port = 0;  // Zero: the viewer takes no reports.
  };
  struct Settings {
    Endpoint origin;
    Endpoint viewer;
    uint32_t flow_label = 0;
    std::optional<Rtp> rtp;
    bool dsmcc = false;  // The viewer's commands come back on the same flow.
  };

  Outlet(Context& context, Handle handle, const Settings& settings, std::shared_ptr<const Path> path);

  // Sends a stored packet. `time` is the session's, in the track's ticks.
  void send(const Record& record, Ticks time) { send(record, record.payload(), record.payload_sum, time); }
  // Sends other bytes under a stored packet's headers.
  void send(const Record& like, Bytes payload, Ticks time);
  // Leaves the gap that the origin's own numbers had, so that the player knows of the loss.
  void skip(uint32_t packets) { sequence_ += packets; }
  void report(uint64_t cname, Nanos unix_time, Ticks time, bool goodbye);
  void say(Bytes message) const;

  uint16_t sequence() const { return sequence_; }
  uint32_t timestamp(Ticks time) const { return rtp_ ? rtp_->timestamp + static_cast<uint32_t>(time) : 0; }
  bool reports() const { return reports_.has_value(); }
  Instant heard() const;
  uint64_t bytes() const { return bytes_; }

 private:
  void send(const Record& like, Bytes payload, uint16_t sum, Ticks time);

  Context& context_;
  Handle handle_;
  std::optional<Rtp> rtp_;
  Flow flow_;
  Channel channel_;
  std::optional<ControlSocket> reports_;
  uint16_t sequence_;
  uint32_t packets_ = 0;
  uint64_t bytes_ = 0;
};

}  // namespace ramreel
