#pragma once

#include <chrono>
#include <memory>
#include <span>
#include <string_view>

namespace tomoloop {

struct Scene;

/// One page's side of the conversation. Each message from it says where it looks, and allows one frame, which holds
/// whatever has changed since its last. So a slow page skips what lies between, and a stuck one costs a frame's memory.
class Viewer {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Viewer(const std::shared_ptr<Scene>& scene);
  Viewer(const Viewer&) = delete;
  Viewer& operator=(const Viewer&) = delete;
  ~Viewer();

  /// Starts over with another scene.
  void show(const std::shared_ptr<Scene>& scene);

  /// Takes a message from the page. Returns false if it is malformed.
  bool hear(std::string_view message);

  /// The next frame to send; empty if none is allowed or due. It is valid until the next call.
  std::span<const std::byte> next_frame(Clock::time_point now);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

/// Asks the loop to renew its snapshot.
void refresh(Scene& scene);

}  // namespace tomoloop
