#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "engine/inlet.hpp"
#include "engine/lane.hpp"
#include "engine/media_clock.hpp"
#include "engine/trick_play.hpp"
#include "os/archive.hpp"

namespace ramreel {

// One viewer's reading position and clock. The first lane leads: seeks and the pace follow it.
//
// Three lines of time meet here. The title's counts from its start. The play's is zero where the last seek landed.
// The session's runs on across seeks, and is what RTP timestamps and sender reports tell.
class Cursor final : private Task, private Conduit::Writer {
 public:
  struct LaneSettings {
    MediaFormat format;
    Outlet::Settings outlet;
  };

  struct Seek {
    std::vector<BitstreamId> bitstreams;  // One for each lane. Zero leaves a lane out.
    Nanos from{};
    Seeker::By by = Seeker::By::presentation;
    FillId awaits = 0;  // Start with this fill's first packets, wherever they turn out to be.
    double scale = 1;
    Lane::Manner manner{};
    bool seamless = false;      // The viewer did not ask for this, so the session's time must not jump.
    bool tables_first = false;  // A Transport Stream's latest PAT and PMT go before its key frame.

    bool is_trick_play() const { return scale < 0 || scale > 1; }
  };

  // What RTP-Info tells: the next sequence number, and the timestamp of the present position.
  struct Numbers {
    uint16_t sequence;
    uint32_t timestamp;
  };

  Cursor(Context& context, Handle handle, const std::vector<LaneSettings>& lanes, uint64_t cname);
  ~Cursor() override;

  // `saved` is null when loading.
  static std::vector<LaneSettings> carry_settings(Handover& handover, const Cursor* saved);
  void carry(Handover& handover);

  // The control plane calls this before any other method.
  void hold_worker() const { context_.hold(*worker_); }
  Worker& worker() const { return *worker_; }

  // Leaves the cursor paused at the time it returns. Nothing, and no change, if the store has no way in there.
  std::optional<Nanos> seek(const Seek& seek);
  // `length` ends the play that long after the last seek's start, with a BYE unless it is only a pause point.
  void play(const MediaClock::Settings& pacing, std::optional<Nanos> length, bool pause_point = false);

  // Stops reading the store. The viewer gets what these inlets receive instead, one for each lane, as it comes.
  void pass_through(std::span<Inlet* const> inlets);
  // Ends passing through, and leaves the cursor paused in the store right after what the viewer has had. Returns the
  // title's time there. Returns nothing, and changes nothing, while an inlet has passed on more than it has recorded.
  std::optional<Nanos> take_over(std::span<Inlet* const> inlets, Lane::Manner manner);
  // Carries on at the same content in another copy of the title, whose times are about `offset` later. Returns the
  // exact offset. Returns nothing, and changes nothing, unless the lead and every lane that has sent packets find
  // their place in the other copy.
  std::optional<Nanos> switch_to(std::span<const BitstreamId> bitstreams, Nanos offset, Lane::Manner manner);

  // Gives a cursor whose lanes have led nowhere a connection, on which it sends one Transport Stream from its present
  // place on. There is a carriage for each lane.
  void connect(const std::shared_ptr<Conduit>& conduit, const std::vector<Carriage>& carriages);

  // As Lane::set_quality, for the lead.
  void set_quality(double bytes_per_second, uint8_t layers);
  void pause();
  // No more fills will come, so the play ends where the stored packets do, instead of stalling there.
  void finish();
  // How a lane's sender reports date its packets.
  struct WallClock {
    Nanos skew{};                     // Added to this machine's time.
    std::optional<Nanos> title_zero;  // If given, it is the origin's own date of the title's zero, since 1970.

    void carry(Archive& archive) { archive(skew, title_zero); }
  };
  void set_wall_clock(size_t lane, WallClock clock) { wall_clocks_.at(lane) = clock; }

  Nanos position();
  Numbers numbers(size_t lane);
  const std::vector<std::unique_ptr<Lane>>& lanes() const { return lanes_; }

 private:
  // How far the other tracks may run on past one that is stalled.
  static constexpr Nanos kMaxTrackLead = std::chrono::milliseconds{500};
  // The first sender report follows the first packets by this much.
  static constexpr Nanos kFirstReportDelay = std::chrono::milliseconds{20};

  enum class State : uint8_t { paused, playing, closing };

  // What one turn found out about the lanes.
  struct Outlook {
    Instant next = Instant::max();
    bool stalled = false;
    bool open = false;  // Some lane has more to send.
    bool reached = false;

    void resume_at(Instant time) {
      next = std::min(next, time);
      open = true;
    }
  };

  void on_shared() override { move_to(context_.first); }
  void on_drained() override;
  void lend_remuxer();
  void choose_worker();
  void move_to(Worker& worker);
  void count_surplus(Instant now, Nanos media_time, uint64_t bytes);
  void begin_epoch(bool seamless);
  void turn_lanes(const Seek& seek, bool at_start);

  void prefetch() const override;
  void run(Instant now) override;
  Outlook advance_lanes(Instant now);
  void advance_abreast(Instant now, Nanos hold, Outlook& outlook);
  void advance(Lane& lane, Instant now, Nanos hold, Outlook& outlook);
  Ticks due_by(const Track& track, Instant now) const;
  bool slip(Ticks time, Ticks due, Instant now);
  void wait_for_viewer(Lane& lane, Instant now, Outlook& outlook);
  void wait(const Lane& lane, Lane::Ahead ahead, Outlook& outlook);
  Outlook advance_trick_play(Instant now);
  size_t packets_at_once(const Outlet& outlet) const;
  void close(Instant now, EventKind why);
  void finish_closing(Instant now);
  void align_sound(Remuxer& remuxer);
  void report(Instant now, bool goodbye);

  Lane& lead() const { return *lanes_.front(); }
  Nanos burst_time() const;
  Nanos play_time();
  Nanos session_time(Nanos play_time) const;

  Lane::Forecast forecast_;
  Context& context_;
  Worker* worker_;
  Handle handle_;
  uint64_t cname_;
  std::vector<std::unique_ptr<Lane>> lanes_;
  std::vector<std::shared_ptr<Conduit>> conduits_;
  std::vector<WallClock> wall_clocks_;
  std::unique_ptr<TrickPlay> trick_play_;
  std::optional<Remuxer> remuxer_;

  State state_ = State::paused;
  MediaClock clock_;
  Nanos start_{};
  double scale_ = 1;
  std::optional<Nanos> length_;
  bool pause_point_ = false;
  bool moved_ = false;    // Something has been sent since the last seek.
  bool blocked_ = false;  // The lead lane has had to wait for more than its time.
  bool lead_chasing_ = false;
  bool stalled_ = false;
  bool finishing_ = false;
  Instant paid_until_;        // Up to when real time accounts for what an unpaced viewer has been sent.
  bool owes_tables_ = false;  // Only from a seek until its play.
  EventKind closing_for_ = EventKind::ended;

  std::optional<Instant> born_;  // When the session's time was zero.
  Nanos born_unix_{};
  Nanos epoch_{};   // The session's time at the play's zero.
  Nanos latest_{};  // The latest session time stamped on a key picture.
  Instant report_due_;
  Instant congested_at_;
  Instant spaced_until_;
};

}  // namespace ramreel
