#pragma once

#include <span>

#include "media/reading.hpp"

namespace ramreel {

// The key picture of an open group of pictures is numbered after its neighbours, so without them a decoder drops it
// or shows it out of turn. This relabels it as one that starts afresh: an IDR in H.264, a BLA in H.265. H.264 that is
// coded as fields, in slice groups or with CAVLC stays as it is.
//
// The picture is the first `size` bytes of `buffer`. Returns its new size, or 0 if that does not fit.
size_t make_refresh_picture(Codec codec, std::span<uint8_t> buffer, size_t size);

}  // namespace ramreel
