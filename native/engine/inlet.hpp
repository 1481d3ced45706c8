#pragma once

#include <optional>

#include "engine/fill.hpp"
#include "engine/leg.hpp"
#include "engine/spool.hpp"

namespace ramreel {

// Where one track from an origin comes in. It outlives its fills: between them, it swallows what the origin sends.
class Inlet final : private Task,
                    private Fill::Listener,
                    private Reorder::Sink,
                    private Conduit::Sink,
                    private Xdp::Receiver {
 public:
  struct Settings {
    Leg leg;
    bool rtp = true;
    bool dsmcc = false;  // Control messages come on the same flow.
    bool sibling = false;
  };

  Inlet(Context& context, Handle handle, const Settings& settings);
  ~Inlet() override { stop(); }

  // The origin's media comes another way from now on.
  void move(const Leg& leg);
  // Leaves what comes next in the socket: media may overtake the reply that says where it belongs.
  void hold();
  void record(FillId id, const Track& track, const Anchor& anchor, std::optional<uint16_t> sequence);
  void pause();
  void resume();
  // The title has ended.
  void end();
  void stop();

  const Descriptor& socket() const { return socket_; }
  const Fill* fill() const { return fill_ ? &*fill_ : nullptr; }
  std::optional<uint16_t> next_sequence() const { return reorder_.expected(); }
  Instant heard() const { return heard_; }

 private:
  void run(Instant now) override;
  void on_entry(Block& block) override;
  void on_event(EventKind kind) override { context_.events.post({kind, handle_}); }
  void on_packet(Bytes packet, uint8_t traffic_class) override;
  void on_loss(uint32_t count) override { fill_->lose(count); }
  void on_steered(Bytes datagram, uint8_t traffic_class, Instant now) override;
  void after_steered() override { settle(); }
  void on_frame(Bytes frame, Instant now) override { on_steered(frame, 0, now); }
  void after_frames() override { settle(); }
  bool full() const override;

  void listen(bool enabled);
  void steer(bool steered);
  bool has_room(size_t bytes) const { return !fill_ || fill_->has_room(bytes); }
  bool receive(Instant now);
  void accept(const Incoming& datagram);
  void take(Bytes packet, uint8_t traffic_class);
  void drain();
  void settle();

  Context& context_;
  Handle handle_;
  Settings settings_;
  Descriptor socket_;
  std::optional<Watch> watch_;
  std::optional<Conduit::Binding> binding_;
  Spool spool_;
  bool steered_ = false;
  uint8_t traffic_class_ = 0;  // Of the last packet spooled.
  Reorder reorder_;

  std::optional<Fill> fill_;
  FillId fill_id_ = 0;
  BitstreamId bitstream_ = 0;
  std::optional<Endpoint> source_;  // The first to send media is the only one heard.
  bool held_ = false;
  bool paused_ = false;
  bool used_ = false;
  Instant began_;
  Instant heard_;
  Instant now_;
  Instant spooled_;  // When the spool last had room to spare.
};

}  // namespace ramreel
