#pragma once

#include <napi.h>

#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "engine/piece.hpp"
#include "packet/endpoint.hpp"

namespace ramreel {

// A JavaScript argument. Reading it as the wrong type throws. Times cross the boundary in seconds.
class Argument {
 public:
  explicit Argument(Napi::Value value) : value_(value) {}

  Argument operator[](const char* key) const { return Argument(value_.As<Napi::Object>().Get(key)); }
  bool given() const { return !value_.IsUndefined(); }
  bool flag() const { return value_.ToBoolean(); }
  double number() const { return value_.As<Napi::Number>().DoubleValue(); }
  std::string text() const { return value_.As<Napi::String>(); }

  template <typename Integer>
  Integer whole() const {
    return given() ? static_cast<Integer>(value_.As<Napi::Number>().Int64Value()) : 0;
  }

  template <typename Integer>
  std::optional<Integer> maybe() const {
    return given() ? std::optional(whole<Integer>()) : std::nullopt;
  }

  Nanos time() const;
  Nanos date() const;  // Since 1970.
  Bytes bytes() const;
  Endpoint endpoint() const { return {Address::parse((*this)["address"].text()), (*this)["port"].whole<uint16_t>()}; }
  MediaFormat format() const;
  Track track() const { return {(*this)["bitstream"].whole<BitstreamId>(), (*this)["format"].format()}; }

  template <typename Read>
  auto list(Read read) const {
    const auto array = value_.As<Napi::Array>();
    std::vector<std::invoke_result_t<Read, Argument>> items;
    for (uint32_t at = 0; at < array.Length(); ++at) items.push_back(std::invoke(read, Argument(array.Get(at))));
    return items;
  }

 private:
  Napi::Value value_;
};

// Builds a JavaScript object, field by field.
class Result {
 public:
  explicit Result(Napi::Env env) : object_(Napi::Object::New(env)) {}

  template <typename Value>
  Result& set(const char* key, const Value& value) {
    if constexpr (std::is_same_v<Value, Nanos>) {
      object_.Set(key, std::chrono::duration<double>(value).count());
    } else if constexpr (std::is_same_v<Value, Endpoint>) {
      object_.Set(key, Result(object_.Env()).set("address", value.address.text()).set("port", value.port).object());
    } else {
      object_.Set(key, value);
    }
    return *this;
  }

  template <typename Value>
  Result& set(const char* key, const std::optional<Value>& value) {
    return value ? set(key, *value) : *this;
  }

  Napi::Object object() const { return object_; }

 private:
  Napi::Object object_;
};

template <typename Items, typename Write>
Napi::Array to_array(Napi::Env env, const Items& items, Write write) {
  auto array = Napi::Array::New(env);
  uint32_t at = 0;
  for (const auto& item : items) array.Set(at++, write(item));
  return array;
}

}  // namespace ramreel
