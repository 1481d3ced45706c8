#pragma once

#include <optional>

#include "engine/channel.hpp"
#include "engine/leg.hpp"
#include "os/archive.hpp"
#include "packet/sender_report.hpp"

namespace ramreel {

class Handover;

// One track's way to one viewer. Its SSRC and numbering run on unbroken, wherever the packets come from.
class Outlet {
 public:
  struct Rtp {
    uint32_t ssrc = 0;
    uint16_t sequence = 0;
    uint32_t timestamp = 0;  // At the session's time zero.

    void carry(Archive& archive) { archive(ssrc, sequence, timestamp); }
  };
  struct Settings {
    Leg media;
    std::optional<Leg> reports;
    std::optional<Rtp> rtp;  // Without it, a system stream goes bare.
    bool dsmcc = false;      // The viewer's commands come back on the same flow.
    bool sibling = false;
  };

  Outlet(Context& context, Handle handle, const MediaFormat& format, const Settings& settings);
  Outlet(const Outlet&) = delete;
  Outlet& operator=(const Outlet&) = delete;
  ~Outlet();

  // `saved` is null when loading.
  static Settings carry_settings(Handover& handover, const Outlet* saved);
  void carry(Handover& handover);

  Worker& worker() const { return *worker_; }
  void move_to(Worker& worker);

  // Sends a stored packet. `time` is the session's, in the track's ticks.
  void send(const Record& record, Ticks time) { send(record, record.payload(), record.payload_sum, time); }
  // Sends other bytes under a stored packet's headers.
  void send(const Record& like, Bytes payload, Ticks time);
  // Sends a stored packet as the last of its picture.
  void send_marked(const Record& record, Ticks time);
  // For a plain leg. The bytes must stay where they are until the worker's outbox has been flushed.
  void send_plain(Bytes bytes, const Record& like);
  bool plain() const { return media_.plain; }
  // Gives a plain leg, which has led nowhere so far, its connection.
  void connect(std::shared_ptr<Conduit> conduit);
  // Counts media that the control plane has sent this viewer.
  void count_sent(size_t bytes);

  // An inlet passes packets on through a tap, which leads nowhere once it has been closed or the outlet has gone.
  using Tap = std::shared_ptr<Outlet*>;
  // While a tap is open, what the viewer sends becomes events, so that it can be passed on to the origin.
  Tap open_tap();
  void close_tap();
  bool tapped() const { return tap_ != nullptr; }
  // Sends one of the origin's packets exactly as it came. Stored packets that follow carry its numbering on.
  void pass(Bytes packet, uint8_t traffic_class);
  // Whether the viewer's connection is full. While it stays full, `congested` events tell the control plane.
  bool backed_up(Instant now);
  // Takes the SSRC and numbering from `last`, whose timestamp stands for the session's time `time`.
  void continue_after(const RtpHeader& last, Ticks time);
  void set_sequence(uint16_t sequence) { sequence_ = sequence; }
  // Makes the session's time `time` bear this RTP timestamp.
  void set_timestamp(Ticks time, uint32_t timestamp);
  void shift_timestamps(Ticks by) { set_timestamp(0, timestamp(by)); }

  // Leaves the gap that the origin's own numbers had, so that the player knows of the loss.
  void skip(uint32_t packets) { sequence_ += packets; }
  void report(uint64_t cname, Nanos unix_time, Ticks time, bool goodbye);
  // Sends a control message on the media's own flow, after the packets that are queued.
  void say(Bytes message) const;
  // Sends an RTCP packet that was made elsewhere.
  void send_report(Bytes compound, uint8_t traffic_class);

  // A NAT has shown that the viewer is at other ports than it said. Zero leaves one as it is.
  void aim(uint16_t port, uint16_t report_port);
  // Stops hearing the viewer, whose datagrams then go where they would with no outlet, and posts those that had come.
  void leave_flow();
  // What follows answers the PLAY with this CSeq, which ONVIF's header extension must tell.
  void answer(uint8_t cseq, bool discontinuity);

  bool to_sibling() const { return flow_.to_sibling; }
  bool streams() const { return !media_.udp(); }
  // Whether a connection has been given enough for this turn, and whether its viewer is not keeping up.
  bool full() const { return media_.conduit && media_.conduit->full(); }
  bool congested() const { return media_.conduit && media_.conduit->congested(); }

  uint16_t sequence() const { return sequence_; }
  uint32_t timestamp(Ticks time) const { return rtp_ ? rtp_->timestamp + static_cast<uint32_t>(time) : 0; }
  bool reports() const { return report_leg_.has_value(); }
  Instant heard() const;
  // Null without RTCP.
  Feedback* feedback() const { return feedback_.get(); }
  uint32_t packets() const { return packets_; }
  uint64_t bytes() const { return bytes_; }
  uint64_t bytes_with_headers() const { return bytes_ + uint64_t{packets_} * (flow_.mould.size() + kRtpHeaderSize); }

 private:
  void send(const Record& like, Bytes payload, uint16_t sum, Ticks time);
  void send_in_parts(const Record& like, Bytes payload, Ticks time);
  Outgoing start(const Record& like, Ticks time);
  void add_replay_extension(Outgoing& packet, const Record& like);
  void add(Outgoing& packet);

  Context& context_;
  Worker* worker_;
  Handle handle_;
  Codec codec_;
  bool single_nal_units_;
  std::optional<Rtp> rtp_;
  Leg media_;
  std::optional<Leg> report_leg_;
  Flow flow_;
  size_t max_payload_size_;
  std::unique_ptr<Feedback> feedback_;
  std::optional<Channel> channel_;
  std::optional<ControlSocket> reports_;
  Tap tap_;
  std::optional<Instant> backed_up_since_;
  uint16_t sequence_;
  uint32_t packets_ = 0;
  uint64_t bytes_ = 0;
  uint8_t media_class_ = 0;   // The DSCP of the last packet, which reports that are made here take too.
  uint8_t report_class_ = 0;  // The DSCP that the socket for reports has now.
  uint8_t cseq_ = 0;
  bool discontinuity_ = false;
  bool dsmcc_;
};

}  // namespace ramreel
