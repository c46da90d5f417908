#include "rt/engine/engine.hpp"

#include "threads/roles.hpp"

namespace tomoloop {

Engine::Engine(const Scanner& scanner, Backend& backend, const EngineOptions& options)
    : backend_(backend),
      board_(options),
      queues_(scanner, backend, options),
      receive_(scanner, options, queues_, board_),
      compute_(scanner, backend, options, queues_, board_),
      output_(scanner, backend, options, queues_, board_) {}

Engine::~Engine() { finish(); }

void Engine::start() {
  backend_.commit();
  output_thread_ = start_thread(ThreadRole::ordinary, "tl-output", [this] { output_.run(); });
  computing_thread_ = start_thread(ThreadRole::computing, "tl-compute", [this] { compute_.run(); });
}

void Engine::finish() noexcept {
  if (computing_thread_.joinable()) {
    receive_.close(ScanEnding::shutdown);
    queues_.arrivals.push({});
    computing_thread_.join();
  }
  if (output_thread_.joinable()) {
    queues_.products.push({});
    output_thread_.join();
  }
}

EngineStatus Engine::status() const noexcept {
  EngineStatus status = board_.read();
  const BlockingQueue<std::byte*>& free = queues_.free_slots;
  status.ring_fill = 1 - static_cast<double>(free.size()) / static_cast<double>(free.capacity());
  status.output_wait_s = output_.busy_seconds();
  status.failed = has_failed();
  return status;
}

}  // namespace tomoloop
