#pragma once

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <functional>

#include "acquisition/socket.hpp"

namespace tomoloop {

/// A REP socket, served by an Asio loop.
class ControlSocket {
 public:
  using Handler = std::function<std::string(std::string_view request)>;

  /// Throws InputError if the address cannot be had.
  ControlSocket(boost::asio::io_context& loop, const std::string& endpoint, Handler handler);

  [[nodiscard]] const std::string& endpoint() const noexcept { return endpoint_; }

 private:
  void serve();
  void answer();

  Handler handler_;
  zmq::context_t context_;
  zmq::socket_t socket_;
  boost::asio::posix::stream_descriptor readiness_;
  std::string endpoint_;
};

}  // namespace tomoloop
