#pragma once

#include <functional>
#include <thread>
#include <vector>

#include "engine/context.hpp"

namespace ramreel {

// The threads that move packets, one for each worker.
class Engine {
 public:
  Engine(const Context::Settings& settings, std::function<void()> notify);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine();

  // The control plane's turn. For as long as it lives it has the first worker, and any that it has held since.
  class Turn {
   public:
    explicit Turn(Engine& engine);
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn();

    Context& operator*() const { return context_; }
    Context* operator->() const { return &context_; }

   private:
    Context& context_;
  };

  std::vector<Event> take_events() { return context_.events.take(); }
  // The CPU time of each worker.
  std::vector<Nanos> thread_times();
  bool pinned() const { return pinned_; }

 private:
  void work(Worker& worker);

  Context context_;
  std::vector<std::thread> threads_;
  bool pinned_;
};

}  // namespace ramreel
