#pragma once

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>

#include "acquisition/network/socket_guard.hpp"
#include "rt/control/command.hpp"

namespace tomoloop {

/// Serves REQ sockets on an Asio loop. It is a ROUTER, so that a command that takes its time holds up no other.
class ControlSocket {
 public:
  using Handler = std::function<void(std::string_view request, const Reply& reply)>;

  /// Throws InputError if the address cannot be had.
  ControlSocket(boost::asio::io_context& loop, const Network& network, Handler handler);

  [[nodiscard]] const std::string& endpoint() const noexcept { return endpoint_; }

 private:
  void serve();
  void take_request();
  void send(const std::vector<std::string>& parts);

  Handler handler_;
  zmq::context_t context_;
  zmq::socket_t socket_;
  SocketGuard guard_;
  boost::asio::posix::stream_descriptor readiness_;
  std::string endpoint_;
  bool waiting_ = false;
};

}  // namespace tomoloop
