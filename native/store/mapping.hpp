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

  // Refuses a file that is in use or is not a store of this version, and leaves it untouched. One that is larger than
  // `size` stays so until `trim`. `inherited` is the same file as a running process has opened and locked it.
  Mapping(std::string path, size_t size, Descriptor inherited = Descriptor());
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  uint8_t* data() const { return data_; }
  int descriptor() const { return file_.get(); }
  size_t size() const { return size_; }
  bool huge_pages() const { return huge_pages_; }
  // Random, and the same for as long as the file lasts.
  uint64_t key() const { return key_; }
  // How much of the mapping an earlier process may have written.
  size_t inherited_size() const { return inherited_size_; }
  // The file was cut short, or its header had changed.
  bool damaged() const { return damaged_; }

  void trim();

 private:
  void claim();
  void map();
  void collapse();
  void write_header() const;

  std::string path_;
  Descriptor file_;
  size_t size_;
  size_t file_size_ = 0;  // As it was found.
  size_t inherited_size_ = 0;
  size_t mapped_size_ = 0;
  uint64_t key_ = 0;
  bool damaged_ = false;
  uint8_t* data_ = nullptr;
  bool huge_pages_ = false;
};

}  // namespace ramreel
