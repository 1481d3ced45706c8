#include "engine/engine.hpp"

#include <pthread.h>

namespace ramreel {

Engine::Engine(const Context::Settings& settings, std::function<void()> notify)
    : context_(settings, std::move(notify)), pinned_(!settings.cpus.empty()) {
  for (Worker& worker : context_.workers) threads_.emplace_back([this, &worker] { work(worker); });
  for (size_t at = 0; at < threads_.size() && !settings.cpus.empty(); ++at) {
    cpu_set_t cpu{};
    CPU_SET(settings.cpus[at % settings.cpus.size()], &cpu);
    pinned_ &= pthread_setaffinity_np(threads_[at].native_handle(), sizeof cpu, &cpu) == 0;
  }
}

Engine::~Engine() {
  for (Worker& worker : context_.workers) worker.stop();
  for (std::thread& thread : threads_) thread.join();
}

void Engine::work(Worker& worker) {
  const bool first = &worker == &context_.first;
  pthread_setname_np(pthread_self(), first ? "ramreel-engine" : "ramreel-worker");
  if (first) return worker.work([this] { context_.release_workers(); });
  Store::mark_reading_thread();
  worker.work([] {});
}

Engine::Turn::Turn(Engine& engine) : context_(engine.context_) {
  context_.first.borrow();
  context_.store.release_unpinned();
}

Engine::Turn::~Turn() {
  context_.release_workers();
  context_.first.give_back();
}

std::vector<Nanos> Engine::thread_times() {
  std::vector<Nanos> times;
  for (std::thread& thread : threads_) {
    clockid_t clock{};
    timespec used{};
    if (pthread_getcpuclockid(thread.native_handle(), &clock) == 0) clock_gettime(clock, &used);
    times.emplace_back(std::chrono::seconds(used.tv_sec) + Nanos(used.tv_nsec));
  }
  return times;
}

}  // namespace ramreel
