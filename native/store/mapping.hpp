#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "os/descriptor.hpp"

namespace ramreel {

// The store's file: locked, sized, faulted in and mapped. It starts with a magic number and a format version.
class Mapping {
 public:
  static constexpr uint32_t kFormatVersion = 1;
  static constexpr size_t kHeaderSize = 4096;

  // Refuses a file that is in use or is not a store of this version, and leaves it untouched.
  Mapping(std::string path, size_t size);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  uint8_t* data() const { return data_; }
  size_t size() const { return size_; }
  bool huge_pages() const { return huge_pages_; }

 private:
  void claim();
  void map();
  void collapse();

  std::string path_;
  Descriptor file_;
  size_t size_;
  uint8_t* data_ = nullptr;
  bool huge_pages_ = false;
};

}  // namespace ramreel
