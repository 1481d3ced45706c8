#include "binding/convert.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>
#include <string_view>

namespace ramreel {
namespace {

// Ten years: stands in for infinity, and overflows nothing at any clock rate.
constexpr double kMaxSeconds = 3e8;
constexpr double kLatestDate = 5e9;
constexpr uint32_t kMaxClockRate = 1'000'000'000;

}  // namespace

Nanos Argument::time() const {
  const double seconds = given() ? number() : 0;
  if (std::isnan(seconds)) throw std::invalid_argument("a time is not a number");
  return Nanos{std::llround(std::clamp(seconds, -kMaxSeconds, kMaxSeconds) * 1e9)};
}

Nanos Argument::date() const {
  if (!(number() >= 0 && number() <= kLatestDate)) throw std::invalid_argument("a date is out of range");
  return Nanos{std::llround(number() * 1e9)};
}

Bytes Argument::bytes() const {
  const auto array = value_.As<Napi::Uint8Array>();
  return {array.Data(), array.ByteLength()};
}

MediaFormat Argument::format() const {
  static constexpr std::array<std::pair<std::string_view, Codec>, 7> kCodecs{{{"audio", Codec::audio},
                                                                              {"h264", Codec::h264},
                                                                              {"h265", Codec::h265},
                                                                              {"mpeg4_visual", Codec::mpeg4_visual},
                                                                              {"mpeg2_video", Codec::mpeg2_video},
                                                                              {"jpeg", Codec::jpeg},
                                                                              {"system", Codec::system}}};
  const auto* found = std::ranges::find(kCodecs, (*this)["codec"].text(), &decltype(kCodecs)::value_type::first);
  const auto rate = (*this)["clockRate"].whole<uint64_t>();
  if (rate == 0 || rate > kMaxClockRate) throw std::invalid_argument("a clock rate is out of range");
  return {found == kCodecs.end() ? Codec::unknown : found->second, static_cast<uint32_t>(rate),
          (*this)["parametersInBand"].flag()};
}

}  // namespace ramreel
