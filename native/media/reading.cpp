#include "media/reading.hpp"

#include "media/elementary_reader.hpp"

namespace ramreel {

std::unique_ptr<Reader> make_reader(const MediaFormat& format) { return std::make_unique<ElementaryReader>(format); }

}  // namespace ramreel
