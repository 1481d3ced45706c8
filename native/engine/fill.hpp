#pragma once

#include <memory>

#include "engine/events.hpp"
#include "engine/overlap.hpp"
#include "engine/recorder.hpp"
#include "os/archive.hpp"

namespace ramreel {

// What a source said about where it would start.
struct Anchor {
  Nanos start{};
  bool first = false;  // It is the title's start.
  bool live = false;
  std::optional<uint32_t> rtp_time;  // The RTP timestamp of `start`.
  bool at_access = false;         // `start` is when the first key picture is shown, not when the first packet is sent.
  std::optional<uint64_t> stamp;  // That picture's PTS in the stream.
  std::optional<Nanos> clock_zero;  // The time since 1970 at the title's zero, if it is a recording.
  uint8_t layers = kAllLayers;      // The source sends only those below this number.
  bool follows_play = false;        // The session has played before, so packets of that play may still be on their way.

  void carry(Archive& archive) {
    archive(start, first, live, rtp_time, at_access, stamp, clock_zero, layers, follows_play);
  }
};

// The one writer of a stretch of a bitstream. Where the store holds the same content, it follows along and writes
// nothing. Where that ends, it carries the run on.
class Fill {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_entry(Block& block) = 0;
    virtual void on_event(EventKind kind) = 0;
  };

  struct Source {
    FillId id;
    Track track;
    bool rtp;
    Mould mould;
    Anchor anchor;
    bool streamed = false;
  };

  Fill(Store& store, const Source& source, Listener& listener);
  Fill(const Fill&) = delete;
  Fill& operator=(const Fill&) = delete;
  ~Fill();
  void carry(Archive& archive);

  // Takes the source's packets in order. `elapsed` counts from the fill's creation.
  void take(Bytes packet, uint8_t traffic_class, Nanos elapsed);
  // That many packets are missing before the next. Zero says that the stream started afresh.
  void lose(uint32_t count);

  // For a system stream whose sender may add or drop its RTP header.
  void set_rtp(bool rtp) { rtp_ = rtp; }

  // Gives up the write head until more packets come, so that another fill may take it.
  void rest();
  // The source is about to carry on after a pause.
  void resume();
  // The title ends with the last packet taken.
  void end();

  // Called before the system call that brings the packets, so that memory is fetched in that time.
  void prefetch() const;
  bool has_room(size_t bytes) const { return following_ || recorder_.has_room(bytes); }
  // The last packet taken, for a cursor that is to carry on right after it.
  struct Head {
    Place place;  // Just past the packet.
    Ticks time;   // The title's time that the packet's RTP timestamp stands for.
    std::optional<RtpHeader> rtp;
  };
  // Nothing before the first packet, and while the fill has no place in the store.
  std::optional<Head> head() const;
  const Anchor& anchor() const { return anchor_; }
  bool begun() const { return last_.has_value(); }
  // The title's time of the last packet taken.
  std::optional<Nanos> position() const;
  std::optional<Nanos> time_of(uint32_t rtp_timestamp) const;
  bool recording() const { return recorder_.tail() != nullptr; }
  // Another fill is writing this very stretch, so this one has stopped.
  bool merged() const { return merged_; }
  bool end_code() const { return end_code_; }
  // The packets say that they were captured at quite another time than the source claimed.
  bool misdated() const { return misdated_; }
  bool scrambled() const { return last_ && last_->scrambled; }
  // Where the stream's own clock first failed to keep time.
  std::optional<Nanos> retimed_from() const { return retimed_from_; }

 private:
  Ticks zero() const { return following_ ? following_->zero() : recorder_.zero(); }
  bool exact_time() const;
  // Its packets would not match those held, so it makes a run of its own.
  bool thin() const { return anchor_.layers != kAllLayers; }
  void begin(const Piece& piece, Bytes packet, Nanos elapsed);
  uint32_t steady_timestamp(uint32_t timestamp);
  void place_by_access(const Reading& reading);
  std::optional<Piece> follow(const Piece& piece, size_t at);
  void stop_following();
  void take_dead_end();
  std::optional<Piece> record(const Piece& piece);
  void append(const Piece& piece);
  void replace_thin();

  Store& store_;
  Track track_;
  bool rtp_;
  bool streamed_;
  bool paced_;
  Anchor anchor_;
  Listener& listener_;
  std::unique_ptr<Reader> reader_;
  Recorder recorder_;
  Overlap overlap_;
  std::optional<Walker> following_;

  std::optional<Reading> last_;
  std::optional<RtpHeader> last_header_;
  std::optional<Nanos> retimed_from_;
  Ticks recording_since_ = 0;
  uint32_t head_lost_ = 0;
  bool entered_ = false;
  bool merged_ = false;
  bool mismatched_ = false;
  bool end_code_ = false;
  bool misdated_ = false;

  bool resumed_ = false;
  uint32_t timestamp_ = 0;   // Of the last packet, as it came.
  uint32_t correction_ = 0;  // Undoes the jumps that a source made at pauses.
  Ticks last_step_ = 0;
  Ticks longest_step_ = 0;
};

}  // namespace ramreel
