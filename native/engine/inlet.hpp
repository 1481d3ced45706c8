#pragma once

#include <optional>

#include "engine/fill.hpp"
#include "engine/group_monitor.hpp"
#include "engine/leg.hpp"
#include "engine/outlet.hpp"
#include "engine/reception.hpp"
#include "engine/spool.hpp"

namespace ramreel {

// Where one track from an origin comes in. Each packet is first passed on to a viewer, if a tap leads to that viewer's
// outlet, and then recorded, if there is a fill. Passing on never waits for recording.
class Inlet final : private Task,
                    private Fill::Listener,
                    private Reorder::Sink,
                    private Conduit::Sink,
                    private Xdp::Receiver {
 public:
  struct Settings {
    Leg leg;
    bool rtp = true;
    bool dsmcc = false;    // Control messages come on the same flow.
    bool sibling = false;  // The source is another node of the cluster.
  };

  struct Intake {
    uint64_t packets = 0;
    uint64_t bytes = 0;
    uint64_t lost = 0;
  };

  Inlet(Context& context, Handle handle, const Settings& settings);
  ~Inlet() override { stop(); }

  // `saved` is null when loading.
  static Settings carry_settings(Handover& handover, const Inlet* saved);
  void carry(Handover& handover);

  // The origin's media comes another way from now on.
  void move(const Leg& leg);
  // Sends each packet on to the tap's outlet as it arrives, until the outlet closes the tap.
  void pass_to(Outlet::Tap tap);
  // Keeps what comes next for `record` or `resume`, since media may overtake the reply that says where it belongs.
  void hold();
  // Starts a new fill. `sequence` is the first RTP sequence number, if the answer to PLAY announced one.
  void record(FillId id, const Track& track, const Anchor& anchor, std::optional<uint16_t> sequence);
  void pause();
  void resume();
  // The title has ended.
  void end();
  void stop();

  // Whether the fill has recorded every packet that has been passed on, and knows its place in the store.
  bool level() const;
  const Descriptor& socket() const { return socket_; }
  const Fill* fill() const { return fill_ ? &*fill_ : nullptr; }
  FillId fill_id() const { return fill_id_; }
  BitstreamId bitstream() const { return track_.bitstream; }
  // Where the source said that the fill would start.
  Nanos start() const { return start_; }
  std::optional<uint16_t> next_sequence() const { return reorder_.expected(); }
  const Reception& reception() const { return reception_; }
  // Null unless the source is a multicast group.
  const GroupMonitor* monitor() const { return monitor_.get(); }
  const Leg& leg() const { return settings_.leg; }
  // What has come since the last call.
  Intake take_intake() { return std::exchange(intake_, {}); }
  Instant heard() const { return heard_; }

 private:
  void run(Instant now) override;
  void on_entry(Block& block) override;
  void on_event(EventKind kind) override { context_.events.post({kind, handle_}); }
  void on_packet(Bytes packet, uint8_t traffic_class) override;
  void on_loss(uint32_t count) override;
  void on_steered(Bytes datagram, uint8_t traffic_class, Instant now) override;
  void after_steered() override { settle(); }
  void on_frame(Bytes frame, Instant now) override { on_steered(frame, settings_.leg.conduit->received_class(), now); }
  void after_frames() override { settle(); }
  bool full() const override;

  Outlet* tapped() const { return tap_ ? *tap_ : nullptr; }
  void open_fill(const Anchor& anchor);
  void listen(bool enabled);
  void steer(bool steered);
  bool can_record() const;
  bool receive(Instant now);
  void accept(const Incoming& datagram);
  void note_drops(uint32_t count);
  void note_last_drops();
  bool is_from_source(const Incoming& datagram);
  void set_framing(bool rtp);
  void take(Bytes packet, uint8_t traffic_class);
  void drain();
  void settle();

  Context& context_;
  Handle handle_;
  Settings settings_;
  Descriptor socket_;
  SocketDrops drops_;
  std::optional<Watch> watch_;
  std::optional<Conduit::Binding> binding_;
  Outlet::Tap tap_;
  Spool spool_;                // Packets that wait to be recorded, while the inlet is held or the store has no room.
  bool steered_ = false;       // The source's packets come through the XDP port instead of the socket.
  uint8_t traffic_class_ = 0;  // Of the last packet spooled.
  Reorder reorder_;
  Reception reception_;
  Intake intake_;
  std::unique_ptr<GroupMonitor> monitor_;

  std::optional<Fill> fill_;
  FillId fill_id_ = 0;
  Track track_;
  Nanos start_{};
  std::optional<Endpoint> source_;  // Only one sender at a time is recorded.
  bool held_ = false;
  bool paused_ = false;
  Instant began_;
  Instant heard_;
  Instant now_;
  Instant spooled_;  // When the spool last had room to spare.
};

}  // namespace ramreel
