#pragma once

#include <memory>

#include "engine/lane.hpp"
#include "media/key_picture.hpp"
#include "os/sparse_buffer.hpp"

namespace ramreel {

// Fast and reverse play: sends a lane's key pictures alone, one after another in either direction.
class TrickPlay {
 public:
  TrickPlay(Context& context, Lane& lane, double scale, bool live);
  TrickPlay(const TrickPlay&) = delete;
  TrickPlay& operator=(const TrickPlay&) = delete;
  ~TrickPlay() { context_.first.outbox.flush(); }

  // One of these two must come first.
  void begin_at(const Access& start);
  void carry(Archive& archive);

  // Gets the next picture ready, if the last has gone.
  Lane::Ahead look();
  // The title's time between the first picture and the one that is ready.
  Nanos distance() const { return track_.nanos(std::abs(picture_.pts - first_pts_)); }
  // Sends part of the picture, stamped with the session's `time`.
  void send(Ticks time);

  Nanos position() const { return track_.nanos(track_.system() ? picture_.send : picture_.pts); }

 private:
  static constexpr size_t kMaxPictureBytes = 4 << 20;
  enum class Load : uint8_t { ready, unfinished, unusable };

  Lane::Ahead edge() const;
  Load load(const Access& access);
  Load count_packets(const Access& access);
  Load cut_picture(const Access& access);

  Context& context_;
  Lane& lane_;
  Track track_;
  Seeker seeker_;
  bool forward_;
  double speed_;
  Ticks first_pts_ = 0;
  uint64_t first_clock_ = 0;

  Access picture_;
  Pin pin_;
  bool fresh_ = true;

  // An elementary picture goes out from the store, and a system one from the buffer.
  std::optional<Walker> packets_;
  size_t packets_left_ = 0;
  KeyPictureCutter cutter_;
  SparseBuffer<kMaxPictureBytes> buffer_;
  Bytes bytes_left_;
};

}  // namespace ramreel
