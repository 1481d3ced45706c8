#pragma once

#include <unistd.h>

#include <filesystem>
#include <string>

namespace ramreel {

// A directory for one test's store.
class Scratch {
 public:
  Scratch() { std::filesystem::create_directory(directory_); }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(directory_, ignored);
  }

  std::string path(const char* name = "store") const { return directory_ / name; }

 private:
  std::filesystem::path directory_ =
      std::filesystem::temp_directory_path() / ("ramreel-store-test-" + std::to_string(getpid()));
};

}  // namespace ramreel
