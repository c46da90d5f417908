#include "rt/live_engine.hpp"

#include <utility>

#include "config/validate.hpp"
#include "recon/backends.hpp"

namespace tomoloop {

Scanner with_axis_at(Scanner scanner, double axis_column) {
  Settings settings;
  settings.set("detector.axis_column", axis_column, "The new axis");
  settings.set("trajectory.file_angles", std::string("degrees"), "");  // the step has been accepted already
  scanner.detector.axis_column = axis_column;
  validate(settings, scanner);
  return scanner;
}

LiveEngine::LiveEngine(Scanner scanner, std::unique_ptr<Backend> backend, EngineOptions options)
    : options_(std::move(options)) {
  scanner.runtime.backend = kind_of(*backend);
  start(std::move(backend), scanner);
}

void LiveEngine::start(std::unique_ptr<Backend> backend, const Scanner& scanner) {
  auto engine = std::make_unique<Engine>(scanner, *backend, options_);
  engine->start();
  const std::lock_guard lock(mutex_);
  scanner_ = scanner;
  status_.backend = backend->name();
  status_.backend_description = backend->description();
  status_.memory_bytes = backend->allocated_bytes();
  status_.axis_column = scanner.detector.axis_column;
  backend_ = std::move(backend);
  engine_ = std::move(engine);
}

LiveStatus LiveEngine::status() const {
  const std::lock_guard lock(mutex_);
  LiveStatus status = status_;
  if (engine_) static_cast<EngineStatus&>(status) = engine_->status();
  return status;
}

void LiveEngine::offer_glimpse() const noexcept {
  const std::lock_guard lock(mutex_);
  if (engine_) engine_->offer_glimpse();
}

void LiveEngine::move_axis(double axis_column) {
  const std::lock_guard lock(mutex_);
  next_ = with_axis_at(scanner_, axis_column);
  status_.next_axis_column = axis_column;
  status_.change_error.clear();
  change_waits_ = true;
}

void LiveEngine::change_between_scans() {
  if (!change_waits_ || engine_->scan_is_open() || engine_->has_had_all_scans()) return;
  if (engine_->has_failed()) return;
  engine_->finish();
  if (engine_->has_failed()) throw std::runtime_error("The GPU failed: " + std::string(backend_->error()) + '.');
  options_.past = engine_->past();
  std::unique_lock lock(mutex_);
  static_cast<EngineStatus&>(status_) = engine_->status();
  const Scanner old = scanner_;
  const Scanner next = *std::exchange(next_, std::nullopt);
  change_waits_ = false;
  engine_.reset();
  backend_.reset();
  lock.unlock();
  std::string error;
  try {
    start(make_backend(next.runtime), next);
  } catch (const std::exception& failure) {
    error = failure.what();
    start(make_backend(old.runtime), old);
  }
  for (Output* output : options_.outputs) output->change_scanner(scanner_);
  lock.lock();
  status_.change_error = error;
  if (!next_) status_.next_axis_column.reset();
}

}  // namespace tomoloop
