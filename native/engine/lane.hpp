#pragma once

#include <optional>

#include "engine/alignment.hpp"
#include "engine/fill.hpp"
#include "engine/outlet.hpp"
#include "engine/seek.hpp"
#include "engine/thinner.hpp"
#include "os/archive.hpp"

namespace ramreel {

// One track of a cursor: its place in the store and its outlet. A lane's time is zero where the play began.
class Lane final : private Subscriber {
 public:
  enum class Ahead : uint8_t {
    packet,
    starved,   // A fill is writing what comes next.
    stalled,   // What comes next is missing, and no fill is writing it.
    unplaced,  // The lane has yet to find its first packet.
    ended,
  };

  struct Manner {
    bool live = false;
    // The viewer is on TCP, so it must not be led across what another viewer's fill lost on UDP.
    bool lossless = false;
  };

  // How far the lane can go on with what is held. Times are the title's.
  struct Horizon {
    Nanos position;
    Nanos end;
    FillId writer;
    bool open;  // The search stopped at its limit or at the title's end, not at a dead end.
  };

  // The memory that the next turn will read. These addresses are never followed, so they may go stale.
  struct Forecast {
    const void* lane = nullptr;
    const void* block = nullptr;
    const uint8_t* record = nullptr;
    uint32_t stride = 0;
    uint32_t records = 0;

    void prefetch() const;
  };

  Lane(Context& context, Task& cursor, Handle handle, const MediaFormat& format, const Outlet::Settings& settings);
  Lane(const Lane&) = delete;
  Lane& operator=(const Lane&) = delete;
  ~Lane() override { leave(); }

  // Turns to a bitstream, with `start` in the title as the lane's zero. A lane that is not placed there at once
  // takes the first packet of the fill `awaited`, or else looks again whenever the bitstream grows.
  void turn_to(BitstreamId bitstream, Nanos start, FillId awaited, Manner manner);
  void place(Place place);
  // Tries to place a lane that has no place yet. `now` is the lane's time that the cursor has reached.
  void find(Nanos now);
  void leave();

  void move_to(Worker& worker);
  void carry(Handover& handover);

  // Carries on right after the packet that a fill took last, which the viewer has had through a tap.
  void place_after(const Fill::Head& head);
  // Finds the lane's place in another copy of the same track. Nothing if it has none, or the copies differ.
  std::optional<Alignment> align_with(BitstreamId other, Nanos expected_offset) const;
  // Reads on from the place that `align_with` found. The lane's time and its RTP numbers run on unbroken.
  void switch_to(BitstreamId other, Alignment alignment, Manner manner);
  bool live() const { return live_; }
  bool placed() const { return walker_.has_value(); }
  // The title's time at the lane's zero.
  Nanos zero() const { return track_.nanos(walker_ ? walker_->zero() : start_); }
  // Makes the next packet, and so all that follow, bear the timestamp that the origin gave it.
  void keep_origin_timestamps(Ticks epoch);
  void forget_session_time() { latest_stamped_ = 0; }

  Ahead look();
  // The methods from here to `send` need `look` to have seen a packet.
  Ticks next_time() const { return walker_->base() + next_->send; }
  Forecast forecast() const;
  // A lane that is being thinned runs a window behind the write head, and so keeps its own time.
  bool chasing() const { return !(thinner_ && thinner_->pressed()) && walker_->block().recorded_by == chased_; }
  // How long the next packet should keep the one after it waiting, at the pace of play.
  Nanos spacing() const;
  // `epoch` is the session's time at the lane's zero, and `scale` the title's time per unit of the session's.
  void send(Ticks epoch, double scale);

  // From now on the lane sends whole frames, as that track of the remuxer's stream.
  void remux(Remuxer& remuxer, size_t track) {
    remuxer_ = &remuxer;
    remuxed_track_ = track;
  }
  // Sends the PAT and PMT that came before the lane's place in a Transport Stream.
  void send_tables(Ticks epoch);

  // Drops frames to fit a rate, if the codec allows it, and reads thin blocks that hold that many layers.
  void set_quality(double bytes_per_second, uint8_t layers);
  uint8_t layers() const { return layers_; }
  Thinner* thinner() const { return thinner_.get(); }

  // Waking a crowd for each packet of a live source would cost several times as much as sending it. So a lane in a
  // crowd that is at the write head lets packets gather until then.
  void gather_until(Instant time) { gather_until_ = time; }
  void stop_chasing() { chased_ = 0; }
  Nanos last_time() const { return track_.nanos(last_time_); }
  Ticks latest_stamped() const { return latest_stamped_; }
  std::optional<Horizon> horizon(Nanos limit);
  const Access& last_access() const { return last_access_; }
  void set_last_access(const Access& access) { last_access_ = access; }

  const Track& track() const { return track_; }
  Outlet& outlet() { return outlet_; }
  const Outlet& outlet() const { return outlet_; }

 private:
  void on_change(bool in_crowd) override;
  void on_entry(FillId fill, Block& block) override;
  void chase(FillId fill) { chased_ = (fill & kUnpacedFill) == 0 ? fill : 0; }
  void peek();
  void send_frame(Ticks epoch);
  Walker walker_at(Place place, Ticks base) const;
  void repeat_timestamp_step(const Record& record, Ticks time);
  const Record* next_thinned(Walker& walker);
  const Block* after(const Walker& walker, const Block& block) const;

  Context& context_;
  Task& cursor_;
  Track track_;
  Outlet outlet_;
  Audience* audience_ = nullptr;  // Null while the lane reads no bitstream.

  std::optional<Walker> walker_;
  std::unique_ptr<Thinner> thinner_;
  const Record* next_ = nullptr;
  Remuxer* remuxer_ = nullptr;
  size_t remuxed_track_ = 0;
  StoredFrame frame_;  // The one that begins with the next record, if the lane is remuxed.
  Ticks start_ = 0;
  uint64_t lossy_after_ = 0;
  uint8_t layers_ = kAllLayers;
  bool live_ = false;
  bool lossless_ = false;
  FillId awaited_ = 0;
  FillId chased_ = 0;  // The fill at whose write head the lane last waited.
  bool waiting_ = false;
  Instant gather_until_;
  size_t pending_bytes_ = 0;  // The viewer has already had this much of what comes next.

  // The stored RTP header of the last packet sent, and the lane's time that it was sent under.
  struct Sent {
    uint32_t ssrc;
    uint16_t sequence;
    uint32_t timestamp;
    Ticks time;

    static Sent of(Bytes rtp, Ticks time) { return {rtp_ssrc(rtp), rtp_sequence(rtp), rtp_timestamp(rtp), time}; }

    void carry(Archive& archive) { archive(ssrc, sequence, timestamp, time); }
  };
  std::optional<Sent> sent_;

  Ticks last_time_ = 0;
  Ticks latest_stamped_ = 0;  // In the session's time.
  Access last_access_;        // Only its times are valid, since its block is not pinned.
};

}  // namespace ramreel
