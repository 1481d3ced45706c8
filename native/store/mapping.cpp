#include "store/mapping.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <random>
#include <stdexcept>

namespace ramreel {
namespace {

constexpr size_t kHugePageSize = 2 << 20;
constexpr int kCollapse = 25;  // MADV_COLLAPSE, from Linux 6.1.

struct FileHeader {
  std::array<char, 8> magic{'r', 'a', 'm', 'r', 'e', 'e', 'l', '\0'};
  uint32_t version = Mapping::kFormatVersion;
  uint32_t reserved = 0;
  uint64_t size = 0;
  uint64_t key = 0;
  uint64_t inverted_key = 0;
};

// A huge page can be mapped whole only at an address that is a multiple of its size.
uint8_t* map_aligned(int file, size_t size) {
  void* room = mmap(nullptr, size + kHugePageSize, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (room == MAP_FAILED) checked(-1, "map");
  munmap(room, size + kHugePageSize);
  auto* hint = static_cast<uint8_t*>(room) + -reinterpret_cast<uintptr_t>(room) % kHugePageSize;
  void* data = mmap(hint, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (data == MAP_FAILED) checked(-1, "map");
  return static_cast<uint8_t*>(data);
}

}  // namespace

Mapping::Mapping(std::string path, size_t size, Descriptor inherited)
    : path_(std::move(path)), file_(std::move(inherited)), size_(size) {
  claim();
  try {
    map();
  } catch (...) {
    if (data_ != nullptr) munmap(data_, mapped_size_);
    // A start that asked for too much must not cost what is stored.
    if (file_size_ == 0 || ftruncate(file_.get(), static_cast<off_t>(file_size_)) < 0) unlink(path_.c_str());
    throw;
  }
}

Mapping::~Mapping() { munmap(data_, mapped_size_); }

void Mapping::claim() {
  // The usual home, /dev/shm, is writable by all: follow no link, and take over no one else's file.
  const bool inherited = file_.get() >= 0;
  if (!inherited)
    file_ = Descriptor(checked(open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600), "open"));
  struct stat facts {};
  checked(fstat(file_.get(), &facts), "stat");
  if (!S_ISREG(facts.st_mode)) throw std::runtime_error("it is not a regular file");
  if (facts.st_uid != geteuid()) throw std::runtime_error("it belongs to another user");
  if (flock(file_.get(), LOCK_EX | LOCK_NB) < 0) throw std::runtime_error("another ramreel is using it");

  file_size_ = static_cast<size_t>(facts.st_size);
  if (file_size_ > 0) {
    FileHeader found{.magic = {}};
    const bool whole = checked(pread(file_.get(), &found, sizeof found, 0), "read") == sizeof found;
    if (!whole || found.magic != FileHeader{}.magic) throw std::runtime_error("it exists and is not a ramreel store");
    if (found.version != kFormatVersion) {
      throw std::runtime_error("it has format version " + std::to_string(found.version) + ", which is unknown here");
    }
    if (found.key == ~found.inverted_key) key_ = found.key;
    damaged_ = key_ == 0 || found.size > file_size_;
  }
  inherited_size_ = key_ == 0 ? 0 : file_size_;
  for (std::random_device random; key_ == 0;) key_ = uint64_t{random()} << 32 | random();
  checked(fchmod(file_.get(), 0600), "chmod");
  // hugetlbfs maps whole pages only.
  size_ -= size_ % static_cast<size_t>(facts.st_blksize);
  if (inherited && size_ != file_size_) throw std::runtime_error("the running daemon has it at another size");
  huge_pages_ = facts.st_blksize >= static_cast<blksize_t>(kHugePageSize);
}

// Viewers at different places miss the TLB on nearly every packet. Most systems leave huge pages off for tmpfs, but
// make one on request where a small page already is.
void Mapping::collapse() {
  if (huge_pages_) return;
  for (size_t at = 0; at + kHugePageSize <= size_; at += kHugePageSize) {
    if (madvise(data_ + at, kHeaderSize, MADV_POPULATE_WRITE) < 0 || madvise(data_ + at, kHugePageSize, kCollapse) < 0)
      return;
  }
  huge_pages_ = true;
}

void Mapping::write_header() const {
  const FileHeader header{.size = size_, .key = key_, .inverted_key = ~key_};
  if (data_ != nullptr) {
    std::memcpy(data_, &header, sizeof header);
  } else if (!huge_pages_) {
    checked(pwrite(file_.get(), &header, sizeof header, 0), "write");
  }
}

void Mapping::map() {
  // The header goes first, so that a start which is killed halfway leaves a file that the next one knows.
  if (file_size_ == 0) write_header();
  mapped_size_ = std::max(size_, file_size_);
  checked(ftruncate(file_.get(), static_cast<off_t>(mapped_size_)), "resize");
  data_ = map_aligned(file_.get(), mapped_size_);
  madvise(data_, mapped_size_, MADV_HUGEPAGE);
  madvise(data_, mapped_size_, MADV_DONTFORK);
  madvise(data_, mapped_size_, MADV_DONTDUMP);
  collapse();
  // Claiming every page now turns a later SIGBUS into an error at start.
  checked(fallocate(file_.get(), 0, 0, static_cast<off_t>(mapped_size_)), "reserve");
  if (madvise(data_, size_, MADV_POPULATE_WRITE) < 0) {
    // Before Linux 5.14.
    for (size_t at = 0; at < size_; at += kHeaderSize) static_cast<void>(*static_cast<volatile uint8_t*>(data_ + at));
  }
  write_header();
}

void Mapping::trim() {
  if (mapped_size_ == size_) return;
  munmap(data_ + size_, mapped_size_ - size_);
  mapped_size_ = size_;
  checked(ftruncate(file_.get(), static_cast<off_t>(size_)), "resize");
}

}  // namespace ramreel
