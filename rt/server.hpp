#pragma once

#include <functional>

#include "rt/json_lines.hpp"

namespace tomoloop {

/// The live loop: an engine behind its sockets. One thread receives rows; the caller's runs an Asio loop for control,
/// the timer and signals.
class Server {
 public:
  /// Takes all memory and listens. The slice socket comes after `outputs`. Throws InputError.
  Server(const Scanner& scanner, Backend& backend, std::vector<Output*> outputs, int64_t most_scans);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server();

  [[nodiscard]] Endpoints endpoints() const;

  /// Serves until `most_scans` are done (0: no limit), or until SIGINT, SIGTERM or `stop`, after which the open scan is
  /// finished with what it has. A failure of the GPU ends it too. `on_tick` is called five times a second.
  void run(const std::function<void(const EngineStatus&)>& on_tick);

  /// For any thread.
  void stop() noexcept;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace tomoloop
