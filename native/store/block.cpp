#include "store/block.hpp"

#include <atomic>

#include "store/arena.hpp"

namespace ramreel {

void Block::save() {
  const auto flag = [](bool set, Label::Flag value) { return set ? value : 0; };
  Label label{.serial = serial,
              .sequel = sequel,
              .checksum = checksum,
              .clock = clock,
              .base = base,
              .step = step,
              .bitstream = bitstream,
              .end = end,
              .entry = entry,
              .next_entry = next_entry,
              .last_send = last_send,
              .layers = thin() ? layers : uint8_t{0},
              .flags = static_cast<uint16_t>(flag(sealed, Label::kSealed) | flag(has_access, Label::kAccess) |
                                             flag(first, Label::kFirst) | flag(last, Label::kLast) |
                                             flag(exact_time, Label::kSurveyed) | flag(tainted, Label::kTainted) |
                                             flag(note, Label::kNote))};
  label.check = label.expected_check();
  // A kill can come between any two instructions, so only the compiler could put these out of order.
  for (Label& copy : labels) {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    copy = label;
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

void Block::load(const Label& label) {
  serial = label.serial;
  sequel = label.sequel;
  checksum = label.checksum;
  clock = label.clock;
  base = label.base;
  step = label.step;
  bitstream = label.bitstream;
  end = label.end;
  entry = label.entry;
  next_entry = label.next_entry;
  last_send = label.last_send;
  layers = label.layers == 0 ? kAllLayers : static_cast<uint8_t>(label.layers);
  sealed = label.has(Label::kSealed);
  has_access = label.has(Label::kAccess);
  first = label.has(Label::kFirst);
  last = label.has(Label::kLast);
  exact_time = label.has(Label::kSurveyed);
  tainted = label.has(Label::kTainted);
  note = label.has(Label::kNote);

  capacity = static_cast<uint32_t>(Arena::round_up(end));
  recorded_by = kEarlierFill;
  link = Link::none;
  next = previous = link_serial = 0;
  lost = writer = 0;
  pins = 0;
  dropped = false;
}

}  // namespace ramreel
