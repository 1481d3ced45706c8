#pragma once

#include <algorithm>
#include <array>
#include <bitset>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

namespace ramreel {

class Store;

// The engine's state on its way to the next process. Each class lists its fields once, in a method named `carry`, and
// that list both saves and loads them.
//
// The lists are a released format: see docs/upgrades.md. To change one, raise kVersion, and let `carry` go by
// `version()`, so that what an earlier release saves can still be loaded.
class Archive {
 public:
  static constexpr uint32_t kVersion = 2;

  // For saving.
  Archive() { (*this)(version_); }
  // For loading. The descriptors come to belong to what is loaded.
  Archive(std::span<const uint8_t> bytes, std::vector<int> descriptors)
      : loading_(true), unread_(bytes), descriptors_(std::move(descriptors)) {
    (*this)(version_);
    if (version_ == 0 || version_ > kVersion)
      throw std::runtime_error("the engine's state has format version " + std::to_string(version_) +
                               ", which is unknown here");
  }

  template <typename... Fields>
  void operator()(Fields&... fields) {
    (carry(fields), ...);
  }

  // Saves a value and returns it, or returns the one that was saved.
  template <typename Value>
  Value exchange(Value value) {
    carry(value);
    return value;
  }

  void raw(void* place, size_t size) {
    auto* bytes = static_cast<uint8_t*>(place);
    if (!loading_) {
      saved_.resize(saved_.size() + size);
      return void(std::copy_n(bytes, size, saved_.data() + saved_.size() - size));
    }
    require(size <= unread_.size());
    std::copy_n(unread_.begin(), size, bytes);
    unread_ = unread_.subspan(size);
  }

  // A number of things that are about to be carried, each of which takes at least a byte.
  size_t count(size_t present) {
    const auto count = exchange<uint64_t>(present);
    require(!loading_ || count <= unread_.size());
    return count;
  }

  // Carries a map's keys, and has `carry_value` carry each of its values.
  template <typename Map, typename Action>
  void each(Map& map, Action carry_value) {
    const size_t entries = count(map.size());
    for (size_t at = 0; loading_ && at < entries; ++at) carry_value(map[exchange(typename Map::key_type{})]);
    if (loading_) return;
    for (auto& [key, value] : map) {
      exchange(key);
      carry_value(value);
    }
  }

  // A negative descriptor stays as it is.
  void descriptor(int& descriptor) {
    if (!exchange(descriptor >= 0)) return;
    if (!loading_) return descriptors_.push_back(descriptor);
    require(next_descriptor_ < descriptors_.size());
    descriptor = descriptors_[next_descriptor_++];
  }

  static void require(bool sound) {
    if (!sound) throw std::runtime_error("the engine's state is damaged");
  }

  bool loading() const { return loading_; }
  uint32_t version() const { return version_; }
  bool all_read() const { return unread_.empty() && next_descriptor_ == descriptors_.size(); }
  std::vector<uint8_t>& saved() { return saved_; }
  const std::vector<int>& descriptors() const { return descriptors_; }

  Store* store = nullptr;  // For what points into it.

 private:
  template <typename Field>
  void carry(Field& field) {
    if constexpr (std::is_arithmetic_v<Field> || std::is_enum_v<Field>) {
      raw(&field, sizeof field);
    } else {
      field.carry(*this);
    }
  }

  void carry(std::chrono::nanoseconds& time) { time = std::chrono::nanoseconds(exchange(time.count())); }
  // The steady clock is the same in every process.
  void carry(std::chrono::steady_clock::time_point& time) {
    time = std::chrono::steady_clock::time_point(exchange(time.time_since_epoch()));
  }

  void carry(std::string& text) {
    text.resize(count(text.size()));
    raw(text.data(), text.size());
  }

  template <size_t Size>
  void carry(std::bitset<Size>& bits) {
    bits = std::bitset<Size>(exchange(bits.to_string()));
  }

  template <typename Value>
  void carry(std::optional<Value>& value) {
    if (!exchange(value.has_value())) return value.reset();
    carry(value ? *value : value.emplace(Value{}));
  }

  template <typename Item, size_t Size>
  void carry(std::array<Item, Size>& items) {
    carry_all(std::span<Item>(items));
  }

  template <typename Item>
  void carry(std::vector<Item>& items) {
    items.resize(count(items.size()));
    carry_all(std::span<Item>(items));
  }

  template <typename Item>
  void carry_all(std::span<Item> items) {
    if constexpr (std::is_arithmetic_v<Item>) {
      raw(items.data(), items.size_bytes());
    } else {
      for (Item& item : items) carry(item);
    }
  }

  bool loading_ = false;
  std::vector<uint8_t> saved_;
  std::span<const uint8_t> unread_;
  std::vector<int> descriptors_;
  size_t next_descriptor_ = 0;
  uint32_t version_ = kVersion;
};

}  // namespace ramreel
