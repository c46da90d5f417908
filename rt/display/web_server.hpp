#pragma once

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/io_context.hpp>
#include <memory>

#include "config/scanner.hpp"

namespace tomoloop {

struct Scene;

/// Serves the page and its WebSocket on an Asio loop.
class WebServer {
 public:
  /// Listens on `network.http`. The scene must outlive the loop. Throws InputError.
  WebServer(boost::asio::io_context& loop, const Network& network, Scene& scene);
  WebServer(const WebServer&) = delete;
  WebServer& operator=(const WebServer&) = delete;
  ~WebServer();

  /// As host:port, with the port that it really has.
  [[nodiscard]] std::string address() const;

  /// What to open in a browser.
  [[nodiscard]] std::string url() const;
  [[nodiscard]] bool has_viewers() const;

  class Hub;

 private:
  std::shared_ptr<Hub> hub_;
};

}  // namespace tomoloop
