#pragma once

#include <optional>

#include "engine/leg.hpp"

namespace ramreel {

class Handover;

// Passes packets both ways between two legs, for a relayed viewer whose media the kernel cannot simply route.
class Bridge {
 public:
  struct Side {
    Leg leg;
    bool rtp = false;      // If the sides differ in this, the RTP header of a Transport Stream is added or taken off.
    bool latches = false;  // The far end is answered at the port that it first sends from.
  };

  Bridge(Context& context, const Side& one, const Side& other);

  // `saved` is null when loading.
  static std::array<Side, 2> carry_settings(Handover& handover, const Bridge* saved);
  void carry(Archive& archive);

  // While held, datagrams wait in their sockets: media must not overtake the answer to PLAY on its connection.
  void hold(bool held);

 private:
  class End final : private Conduit::Sink {
   public:
    End(Context& context, Side side, End& opposite);
    void hold(bool held);
    const Side& side() const { return side_; }
    const Descriptor& socket() const { return socket_; }
    void carry(Archive& archive) { archive(sent_class_, sequence_, drops_); }

   private:
    void on_frame(Bytes frame, Instant now) override {
      opposite_.send(frame, side_.rtp, side_.leg.conduit->received_class(), now);
    }
    bool full() const override { return opposite_.side_.leg.conduit && opposite_.side_.leg.conduit->congested(); }
    void receive(Instant now);
    void send(Bytes packet, bool rtp, uint8_t traffic_class, Instant now);

    Context& context_;
    Side side_;
    End& opposite_;
    uint8_t sent_class_ = 0;
    Descriptor socket_;
    SocketDrops drops_;
    std::optional<Watch> watch_;
    std::optional<Conduit::Binding> binding_;
    uint16_t sequence_ = 0;
  };

  End one_;
  End other_;
  bool held_ = false;
};

}  // namespace ramreel
