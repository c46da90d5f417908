#pragma once

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/io_context.hpp>
#include <functional>
#include <memory>

#include "rt/engine/status.hpp"

namespace tomoloop {

struct Scene;

struct Site {
  std::function<std::shared_ptr<Scene>()> scene;  ///< Returns the scene to show now.
  std::function<LiveStatus()> status;             ///< Empty where no loop runs.
};

/// Serves the page and its WebSocket, /metrics and /healthz on an Asio loop.
class WebServer {
 public:
  /// Listens on `network.http`. Throws InputError.
  WebServer(boost::asio::io_context& loop, const Network& network, Site site);
  WebServer(const WebServer&) = delete;
  WebServer& operator=(const WebServer&) = delete;
  ~WebServer();

  /// The address as host:port, with the port that it really has.
  [[nodiscard]] std::string address() const;

  /// What to open in a browser.
  [[nodiscard]] std::string url() const;
  [[nodiscard]] bool has_viewers() const;

  class Hub;

 private:
  std::shared_ptr<Hub> hub_;
};

}  // namespace tomoloop
