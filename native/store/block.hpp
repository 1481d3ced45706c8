#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "media/reading.hpp"
#include "media/timeline.hpp"
#include "os/shared.hpp"
#include "packet/bytes.hpp"
#include "packet/rtp.hpp"
#include "store/label.hpp"

namespace ramreel {

using BitstreamId = uint32_t;
using FillId = uint32_t;   // Zero is no fill.
using BlockId = uint64_t;  // A block's offset in the mapping. Zero is no block.

// A fill with this in its id runs faster than real time, so cursors keep their own pace at its write head.
constexpr FillId kUnpacedFill = FillId{1} << 30;

// One stored packet. Its IP, UDP and RTP headers and its payload follow.
struct Record {
  int32_t send;    // From the block's base.
  int32_t pts;     // From the block's base.
  uint32_t order;  // Counts a fill's packets.
  int32_t access;  // As in Reading, if `has_access`.
  uint16_t payload_size;
  uint16_t payload_sum;
  uint8_t headers_size;
  bool has_rtp : 1;
  bool has_access : 1;
  bool has_replay_extension : 1;
  bool streamed : 1;  // It came over TCP, so it may be larger than any datagram should be.
  FrameKind kind;
  uint8_t layer;

  static constexpr uint32_t stride(size_t packet_size) { return (sizeof(Record) + packet_size + 3) & ~size_t{3}; }
  uint32_t stride() const { return stride(size_t{headers_size} + payload_size); }

  const uint8_t* packet() const { return reinterpret_cast<const uint8_t*>(this + 1); }
  // What follows the fixed RTP header, or the UDP header in a bare stream. Remoulding never touches it.
  Bytes payload() const { return {packet() + headers_size, payload_size}; }
  Bytes rtp() const { return {packet() + headers_size - kRtpHeaderSize, kRtpHeaderSize + payload_size}; }
  Bytes media() const { return has_rtp ? rtp_media(rtp()).value_or(Bytes{}) : payload(); }
};
static_assert(sizeof(Record) == 24);

enum class Link : uint8_t {
  none,
  exact,  // The next block carries on with nothing missing. Blocks joined like this form a run.
  lossy,  // The next block is what came next from the source, but something between them was lost.
  thin,   // As exact, but one of the two has lost its upper layers.
};

constexpr uint8_t kAllLayers = 0xFF;

// A header and a run of records. Once sealed, the records never change, unless layers are peeled off; where the block
// sits in its bitstream may. The Shared fields change while workers read them. Any other needs `Store::before_change`.
struct Block {
  static constexpr uint32_t kFirstRecord = 320;
  static constexpr size_t kBusyBytes = 128;  // What is read or written for each packet lies within this much.
  static constexpr FillId kEarlierFill = ~FillId{0};
  static constexpr uint64_t kNoClock = ~uint64_t{0};

  // Contents.
  BitstreamId bitstream = 0;
  FillId recorded_by = 0;
  uint32_t capacity = 0;
  Shared<uint32_t> end = kFirstRecord;  // The offset past the last record.
  Shared<int32_t> last_send = 0;
  Shared<uint64_t> clock = kNoClock;  // A system stream's own clock at `base`.
  uint64_t checksum = 0;
  uint8_t layers = kAllLayers;  // It holds those below this number.
  bool sealed = false;
  Shared<bool> has_access = false;
  bool note = false;  // It holds the control plane's own bytes, and no records.

  // Place.
  bool first = false;       // The title starts here.
  bool last = false;        // The title ends here.
  bool exact_time = false;  // `base` was measured from the title's start, not taken from an origin's word after a seek.
  bool tainted = false;     // Bytes may be missing inside. Only cursors that follow the fill may read it.
  Link link = Link::none;
  Ticks base = 0;
  BlockId next = 0;
  BlockId previous = 0;
  uint32_t entry = kFirstRecord;  // The first record that counts. Those before it overlap the previous block.
  uint32_t lost = 0;              // Packets missing at a lossy link.
  uint32_t next_entry = 0;        // Where the link leads in the next block.
  Ticks step = 0;                 // From this block's base to the next's.

  // Use.
  uint64_t link_serial = 0;  // When a lossy link was made.
  Shared<uint32_t> pins = 0;
  FillId writer = 0;  // The fill that will write what follows.
  bool dropped = false;

  // Names, which hold wherever the blocks are.
  uint64_t serial = 0;
  uint64_t sequel = 0;  // The block that carries on exactly, even while it is not in RAM.

  // The next start reads only these. Their place is part of the format.
  uint64_t spare = 0;
  uint64_t mark = 0;              // The mapping's key, while the block counts. No payload can pose as a block.
  std::array<Label, 2> labels{};  // Written one after the other, so that one is always whole.

  const Record& at(uint32_t offset) const {
    return *reinterpret_cast<const Record*>(reinterpret_cast<const uint8_t*>(this) + offset);
  }
  Ticks from() const { return base + at(entry).send; }
  Ticks to() const { return base + last_send; }
  bool thin() const { return layers != kAllLayers; }

  Bytes records() const { return {reinterpret_cast<const uint8_t*>(this) + kFirstRecord, end - kFirstRecord}; }
  // It equals `checksum` in a sealed block that nothing has damaged.
  uint64_t digest() const { return ramreel::digest(records()); }

  // Writes the labels. Whoever changes a field that they hold calls this.
  void save();
  // Sets every field above the mark, as for a block that nothing uses or links to.
  void load(const Label& label);
};
static_assert(sizeof(Block) == Block::kFirstRecord && offsetof(Block, mark) == 152);

}  // namespace ramreel
