#include "engine/elementary_thinner.hpp"

#include <algorithm>

namespace ramreel {
namespace {

// More than this under a timestamp with no picture header is a picture that was not understood.
constexpr uint32_t kMaxHeaderBytes = 512;

bool continues(const Frame& frame, const Record& record, Ticks pts) {
  return frame.pts == pts && (record.kind != FrameKind::enhancement || record.layer == frame.grade.layer);
}

}  // namespace

const Record* ElementaryThinner::next(Walker& walker) {
  for (; const Record* record = walker.peek(); walker.pass_record(), --records_left_) {
    const Ticks pts = walker.base() + record->pts;
    const bool unplanned = current() && current()->records == 0 && current()->pts == pts;
    if (!unplanned && (!current() || !continues(*current(), *record, pts))) {
      if (!enter(walker, *record, pts)) return nullptr;
      records_left_ = current().value_or(Frame{}).records;
    }
    if (!current().value_or(Frame{}).dropped || record->kind == FrameKind::parameters) return record;
  }
  return nullptr;
}

// The marker ends a picture, and may have been on an enhancement that is not sent.
Thinner::Edit ElementaryThinner::take() {
  const Frame frame = current().value_or(Frame{});
  if (--records_left_ != 0 || !frame.grade.picture() || frame.marked) return {};
  const bool enhanced = upcoming() != nullptr && upcoming()->pts == frame.pts;
  return {.mark = enhanced ? upcoming()->dropped : frame.held != kAllLayers};
}

bool ElementaryThinner::gather(Walker& scout, Window& window) {
  for (; const Record* record = scout.peek(); scout.pass_record()) {
    const Ticks pts = scout.base() + record->pts;
    const uint8_t held = scout.block().layers;
    // The frame before may have run on into this block.
    if (!window.empty()) window.last().held = std::min(window.last().held, held);
    if ((window.empty() || !continues(window.last(), *record, pts)) && !window.begin(pts, scout.base() + record->send))
      break;
    const Grade grade{record->kind, record->layer};
    // A picture that cannot be parted from the next key frame needs all that came before it.
    const bool tied = grade.kind == FrameKind::key && window.last().grade.layer > 0;
    if (grade.picture() && !window.grade(grade)) {
      if (tied) return false;
      break;
    }
    Frame& frame = window.last();
    frame.held = std::min(frame.held, held);
    ++frame.records;
    frame.marked = record->has_rtp && record->rtp()[1] >= 0x80;
    (record->kind == FrameKind::parameters ? frame.kept_bytes : frame.bytes) +=
        record->headers_size + record->payload_size;
  }
  return std::ranges::all_of(
      window.frames(), [](const Frame& frame) { return frame.grade.picture() || frame.bytes <= kMaxHeaderBytes; });
}

}  // namespace ramreel
