#pragma once

#include <atomic>
#include <optional>
#include <set>
#include <thread>

#include "acquisition/network/socket.hpp"
#include "config/scanner.hpp"

namespace tomoloop {

/// Decides who may connect to one of the loop's sockets: with keys, only the listed clients, and never too many. It
/// has to be made before that socket is attached, and closes it in the end. The socket's context has to be its own.
class SocketGuard {
 public:
  /// `keyed` is false for a socket whose peer knows no CURVE. Throws InputError.
  SocketGuard(zmq::context_t& context, zmq::socket_t& socket, const Network& network, bool keyed = true);
  SocketGuard(const SocketGuard&) = delete;
  SocketGuard& operator=(const SocketGuard&) = delete;
  ~SocketGuard();

  /// As `attach`, but it refuses to listen beyond loopback without keys, unless `network.allow_insecure` is set.
  std::string open(const std::string& endpoint, bool bind, std::string_view what);

  /// For a connecting socket: true, once, if libzmq has lost its peer and is not reconnecting. Thread-safe.
  [[nodiscard]] bool take_abandonment() noexcept { return abandoned_.exchange(false); }

 private:
  void answer_request();
  void serve(const std::stop_token& stop);

  zmq::socket_t& socket_;
  std::set<std::string> clients_;  ///< The admitted public keys. Empty if the socket has no keys.
  bool allow_insecure_;
  int max_connections_;
  int connections_ = 0;
  zmq::socket_t requests_;
  std::optional<SocketEvents> events_;
  std::atomic<bool> abandoned_ = false;
  std::jthread thread_;
};

/// Gives a socket of one of our own clients its keys, if the loop has any. Throws InputError.
void use_client_keys(zmq::socket_t& socket, const Network& network);

}  // namespace tomoloop
