#include "media/refresh_picture.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "media/bit_reader.hpp"
#include "media/h264_sequence.hpp"

namespace ramreel {
namespace {

// Where the first unit from `from` on begins, past its start code; the picture's size if there is none.
size_t next_unit(Bytes picture, size_t from) {
  constexpr std::array<uint8_t, 3> kStartCode{0, 0, 1};
  const auto* found =
      static_cast<const uint8_t*>(memmem(picture.data() + from, picture.size() - from, kStartCode.data(), 3));
  return found == nullptr ? picture.size() : found - picture.data() + kStartCode.size();
}

// Writes bits, with escape bytes where they would imitate a start code.
class HeaderWriter {
 public:
  void bits(uint32_t count, uint64_t value) {
    while (count-- > 0) {
      pending_ = pending_ << 1 | (value >> count & 1);
      if (pending_ < 0x100) continue;
      const auto byte = static_cast<uint8_t>(pending_);
      if (byte <= 3 && size_ >= 2 && load16(&bytes_[size_ - 2]) == 0) bytes_[size_++] = 3;
      bytes_[size_++] = byte;
      pending_ = 1;
    }
  }

  uint32_t golomb(uint32_t value) {
    const uint64_t code = uint64_t{value} + 1;
    bits(2 * std::bit_width(code) - 1, code);
    return value;
  }

  // CABAC data starts at a byte, after ones.
  Bytes finish() {
    while (pending_ != 1) bits(1, 1);
    return {bytes_.data(), size_};
  }

 private:
  std::array<uint8_t, 192> bytes_{};  // A header's dozen numbers at their longest, and their escapes.
  size_t size_ = 0;
  uint64_t pending_ = 1;  // The bits of the next byte, behind a leading one.
};

// What a PPS says about the fields of a slice header.
struct SliceLayout {
  bool rewritable = false;
  bool bottom_order = false;
  bool deblocking = false;
  bool redundancy = false;
};
using SliceLayouts = std::array<SliceLayout, 256>;

void read_picture_parameters(Bytes unit, SliceLayouts& layouts) {
  BitReader in(unit);
  SliceLayout& layout = layouts[in.golomb() % layouts.size()];
  in.golomb();
  const bool cabac = in.flag();
  layout.bottom_order = in.flag();
  const bool slice_groups = in.golomb() > 0;
  in.skip_golombs(2);  // Reference list sizes.
  in.bits(3);          // Weighted prediction.
  in.skip_golombs(3);  // Quantisers.
  layout.deblocking = in.flag();
  in.flag();
  layout.redundancy = in.flag();
  layout.rewritable = cabac && !slice_groups && in.ok();
}

void skip_reference_marking(BitReader& in) {
  if (!in.flag()) return;
  while (in.ok()) {
    const uint32_t operation = in.golomb();
    if (operation == 0) return;
    if (operation != 5) in.skip_golombs(operation == 3 ? 2 : 1);
  }
}

// Reads an I slice's header (H.264, 7.3.3) and writes an IDR's. False if the slice is not one that allows it.
bool rewrite_header(bool reference, const H264Sequence& sequence, const SliceLayouts& layouts, BitReader& in,
                    HeaderWriter& out) {
  constexpr uint8_t kIdrHeader = 0x65;
  const auto copy_golomb = [&] { return out.golomb(in.golomb()); };
  out.bits(8, kIdrHeader);
  copy_golomb();  // The first macroblock.
  const bool intra = copy_golomb() % 5 == 2;
  const SliceLayout& layout = layouts[copy_golomb() % layouts.size()];
  if (!intra || !layout.rewritable || sequence.frame_number_bits == 0) return false;

  if (sequence.separate_planes) out.bits(2, in.bits(2));
  in.bits(sequence.frame_number_bits);
  out.bits(sequence.frame_number_bits, 0);
  if (sequence.may_code_fields && in.flag()) return false;
  if (sequence.may_code_fields) out.bits(1, 0);
  out.golomb(0);  // idr_pic_id.
  in.bits(sequence.order_count_bits);
  out.bits(sequence.order_count_bits, 0);
  if (sequence.order_deltas) copy_golomb();
  if (layout.bottom_order && (sequence.order_count_bits > 0 || sequence.order_deltas)) copy_golomb();
  if (layout.redundancy) copy_golomb();
  if (reference) skip_reference_marking(in);
  out.bits(2, 0);  // Show the pictures before this one, and keep it for the short term.
  copy_golomb();   // The quantiser.
  if (layout.deblocking && copy_golomb() != 1) {
    copy_golomb();
    copy_golomb();
  }
  return in.ok();
}

size_t make_idr(std::span<uint8_t> buffer, size_t size) {
  H264Sequence sequence;
  SliceLayouts layouts{};
  for (size_t at = 0; (at = next_unit(buffer.first(size), at)) < size;) {
    const Bytes unit = buffer.subspan(at, size - at);
    const int type = unit[0] & 0x1F;
    if (type == 7) sequence = parse_h264_sequence(unit).value_or(H264Sequence{});
    if (type == 8) read_picture_parameters(unit, layouts);
    BitReader in(unit);
    HeaderWriter out;
    if (type != 1 || !rewrite_header(unit[0] >> 5 != 0, sequence, layouts, in, out)) continue;

    const Bytes header = out.finish();
    const Bytes rest = unit.subspan(in.bytes_begun());
    size = at + header.size() + rest.size();
    if (size > buffer.size()) return 0;
    std::memmove(buffer.data() + at + header.size(), rest.data(), rest.size());
    std::copy(header.begin(), header.end(), &buffer[at]);
  }
  return size;
}

// The two kinds of picture differ only in their type.
void make_bla(std::span<uint8_t> picture) {
  constexpr int kCra = 21;
  constexpr int kBlaWithoutLeadingPictures = 18;
  for (size_t at = 0; (at = next_unit(picture, at)) < picture.size();) {
    if (picture[at] == kCra << 1) picture[at] = kBlaWithoutLeadingPictures << 1;
  }
}

}  // namespace

size_t make_refresh_picture(Codec codec, std::span<uint8_t> buffer, size_t size) {
  if (codec == Codec::h265) make_bla(buffer.first(size));
  return codec == Codec::h264 ? make_idr(buffer, size) : size;
}

}  // namespace ramreel
