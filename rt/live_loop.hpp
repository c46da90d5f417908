#pragma once

#include <deque>

#include "acquisition/network/row_receiver.hpp"
#include "rt/control/configuration.hpp"
#include "rt/display/scene.hpp"
#include "rt/outputs/publisher.hpp"
#include "rt/outputs/recorder.hpp"
#include "rt/server.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// The live loop from the row socket to its outputs, and the commands that act on it. Those are carried out by the
/// thread that receives. As they travel on another socket than the rows, each first waits for a lull, so that it acts
/// after the rows that were sent before it.
class LiveLoop {
 public:
  /// Throws InputError.
  LiveLoop(Configuration configuration, std::unique_ptr<Backend> backend, ServerOptions options);

  /// Receives until `stop`, the last scan or a failure of the GPU. Then the open scan is finished with what it has.
  void receive();

  // Queues a command for the receiving thread. This and all functions below are thread-safe.
  void submit(Command command, Reply reply);

  /// Refuses the commands that have waited too long. To be called often.
  void expire_commands();
  void stop() noexcept;

  /// Raises the disks' alarms, and warns of all new ones. To be called often, by one thread.
  void sound_alarms();

  [[nodiscard]] bool was_stopped() const noexcept { return stopping_; }
  [[nodiscard]] LiveStatus status() const;
  [[nodiscard]] EventLog& events() noexcept { return live_.events(); }
  [[nodiscard]] std::string settings_reply() const;

  /// The page's scene; null without a page. Each configuration has its own.
  [[nodiscard]] std::shared_ptr<Scene> scene() const;
  [[nodiscard]] const std::string& rows_endpoint() const noexcept { return receiver_.endpoint(); }
  [[nodiscard]] std::string slices_endpoint() const { return publisher_ ? publisher_->endpoint() : ""; }

 private:
  using Clock = std::chrono::steady_clock;

  struct PendingCommand {
    Command command;
    Reply reply;
    Clock::time_point time;
  };

  [[nodiscard]] std::shared_ptr<Scene> make_scene(const Scanner& scanner) const;
  [[nodiscard]] EngineOptions engine_options(Scene* scene) const;
  [[nodiscard]] MessageSink& input() noexcept;
  void adopt_engine();
  void warn(const std::string& text) const;
  RowReceiver::Traffic take_message();
  std::optional<PendingCommand> take_due_command(RowReceiver::Traffic traffic);
  std::string carry_out(const Command& command);
  std::string steer_stream(const Command& command);
  std::string reconfigure(const Command& command);
  void change_scanner(const Command& command);

  ServerOptions options_;
  Configuration configuration_;
  std::unique_ptr<Publisher> publisher_;
  mutable PriorityMutex mutex_;  ///< Guards `scene_`, `output_pattern_` and `pending_`.
  std::shared_ptr<Scene> scene_;
  std::string output_pattern_;
  std::deque<PendingCommand> pending_;
  std::atomic<bool> has_pending_ = false;
  RowReceiver receiver_;
  std::unique_ptr<Recorder> recorder_;
  LiveEngine live_;
  int64_t records_lost_ = 0;
  LiveStatus alarmed_;  ///< The status as `sound_alarms` last saw it.
  std::atomic<bool> stopping_ = false;
};

}  // namespace tomoloop
