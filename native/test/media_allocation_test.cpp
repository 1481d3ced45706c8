#include "media/key_picture.hpp"
#include "test/media_streams.hpp"

// From AddressSanitizer, whose header for it GCC does not install.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void*, size_t),
                                                         void (*)(const volatile void*));

namespace ramreel::streams {
namespace {

size_t allocations_in(const std::function<void()>& work) {
  thread_local size_t count = 0;
  static const int hooked = __sanitizer_install_malloc_and_free_hooks(
      [](const volatile void* /*memory*/, size_t /*size*/) { ++count; }, [](const volatile void* /*memory*/) {});
  REQUIRE(hooked != 0);
  count = 0;
  work();
  return count;
}

TEST_CASE("readers and the key picture cutter allocate nothing once they are made") {
  Stream room;
  REQUIRE(allocations_in([&] { room.resize(65'536); }) == 1);
  for (const std::string& recipe : video_recipes()) {
    CAPTURE(recipe);
    const Bytes stream = encode(recipe);
    for (const Codec codec : {Codec::system, Codec::h264, Codec::h265, Codec::mpeg4_visual, Codec::mpeg2_video}) {
      const auto reader = make_reader({codec});
      CHECK(allocations_in([&] {
              for (uint32_t at = 0; at + 1000 < stream.size(); at += 1000) reader->read(stream.subspan(at, 1000), at);
            }) == 0);
    }

    KeyPictureCutter cutter;
    Bytes picture;
    CHECK(allocations_in([&] {
            cutter.start(room);
            cutter.feed(stream);
            picture = cutter.finish();
          }) == 0);
    CHECK(!picture.empty());
  }
}

}  // namespace
}  // namespace ramreel::streams
