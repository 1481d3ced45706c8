// Makes JavaScript functions of C++ methods. A call reads all its arguments, then runs the method, then writes the
// result. A method is given plain values only, so no JavaScript runs or allocates while the first worker's lock is
// held.
#pragma once

#include <tuple>
#include <utility>

#include "binding/marshal.hpp"
#include "binding/state.hpp"

namespace ramreel::js {

template <typename Method>
struct Signature;

template <typename Result, typename... Parameters>
struct Signature<Result (*)(Parameters...)> {
  using Arguments = std::tuple<std::decay_t<Parameters>...>;
  template <auto kMethod>
  static Result run(const auto& /*self*/, const Arguments& arguments) {
    return std::apply(kMethod, arguments);
  }
};

template <typename Result, typename Class, typename... Parameters>
struct Signature<Result (Class::*)(Parameters...)> {
  using Arguments = std::tuple<std::decay_t<Parameters>...>;
  template <auto kMethod>
  static Result run(const std::shared_ptr<Class>& self, const Arguments& arguments) {
    return std::apply([&](const auto&... each) { return ((*self).*kMethod)(each...); }, arguments);
  }
};

template <typename Result, typename Class, typename... Parameters>
struct Signature<Result (Class::*)(const Turn&, Parameters...)> {
  using Arguments = std::tuple<std::decay_t<Parameters>...>;
  template <auto kMethod>
  static Result run(const std::shared_ptr<Class>& self, const Arguments& arguments) {
    const Turn turn(self->plane().engine);
    return std::apply([&](const auto&... each) { return ((*self).*kMethod)(turn, each...); }, arguments);
  }
};

template <typename Arguments, size_t... kAt>
Arguments read_arguments(const Napi::CallbackInfo& info, [[maybe_unused]] const Source& call,
                         [[maybe_unused]] const auto& names, std::index_sequence<kAt...> /*indices*/) {
  return Arguments{read<std::tuple_element_t<kAt, Arguments>>({info[kAt], names[kAt], &call})...};
}

// An object that is being given its methods. `self` is null if they are all static.
template <typename Class>
struct Binder : Target {
  std::shared_ptr<Class> self;

  template <auto kMethod, typename... Name>
  void method(const char* name, Name... parameters) const {
    using Method = Signature<decltype(kMethod)>;
    const std::array<const char*, sizeof...(Name)> names{parameters...};
    const auto function = [self = self, name, names](const Napi::CallbackInfo& info) {
      const auto arguments =
          read_arguments<typename Method::Arguments>(info, {{}, name}, names, std::index_sequence_for<Name...>());
      if constexpr (std::is_void_v<decltype(Method::template run<kMethod>(self, arguments))>) {
        Method::template run<kMethod>(self, arguments);
      } else {
        return write(info.Env(), Method::template run<kMethod>(self, arguments));
      }
    };
    object.Set(name, Napi::Function::New(object.Env(), function, name));
  }
};

template <typename Class>
Napi::Object bind_object(Napi::Env env, const std::shared_ptr<Class>& self) {
  const Binder<Class> binder{{Napi::Object::New(env)}, self};
  Names<Class>::bind(binder);
  return binder.object;
}

}  // namespace ramreel::js
