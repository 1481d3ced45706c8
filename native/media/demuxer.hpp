#pragma once

#include "media/byte_queue.hpp"
#include "media/demux_listener.hpp"
#include "media/transport_stream.hpp"
#include "os/archive.hpp"

namespace ramreel {

// Finds the packets of a Transport or Program Stream, from wherever it is joined, and walks them by their lengths.
class Demuxer {
 public:
  void feed(Bytes piece, DemuxListener& listener);

  Container container() const { return container_; }
  const TransportStream& transport() const { return transport_; }

  void carry(Archive& archive) {
    archive(queue_, transport_, container_, in_sync_, ts_stride_, pack_position_, payload_left_, route_, video_stream_,
            audio_stream_);
  }

 private:
  enum class Route : uint8_t { nowhere, video, audio };

  // Each of these returns false when it needs more bytes.
  bool hunt();
  bool hunt_transport_stream();
  bool read_ts_packet(DemuxListener& listener);
  bool read_ps_unit(DemuxListener& listener);
  bool read_pack_header(DemuxListener& listener);
  bool read_pes_header(DemuxListener& listener);
  bool read_pes_payload(DemuxListener& listener);
  bool lose_sync(DemuxListener& listener);

  size_t route_pes(Bytes packet, const PesHeader& header, DemuxListener& listener);

  ByteQueue queue_;
  TransportStream transport_;
  Container container_ = Container::unknown;
  bool in_sync_ = false;
  size_t ts_stride_ = kTsPacketBytes;

  int64_t pack_position_ = 0;
  size_t payload_left_ = 0;
  Route route_ = Route::nowhere;
  uint8_t video_stream_ = 0;
  uint8_t audio_stream_ = 0;  // Of the packet being read.
};

}  // namespace ramreel
