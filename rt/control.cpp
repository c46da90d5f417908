#include "rt/control.hpp"

#include <boost/asio/post.hpp>
#include <zmq_addon.hpp>

namespace tomoloop {

ControlSocket::ControlSocket(boost::asio::io_context& loop, const std::string& endpoint, Handler handler)
    : handler_(std::move(handler)),
      socket_(context_, zmq::socket_type::rep),
      readiness_(loop, dup(socket_.get(zmq::sockopt::fd))) {
  socket_.set(zmq::sockopt::linger, 100);
  socket_.set(zmq::sockopt::maxmsgsize, int64_t{1} << 20);
  socket_.set(zmq::sockopt::rcvhwm, 16);
  endpoint_ = attach(socket_, endpoint, true, "network.control");
  boost::asio::post(loop, [this] { serve(); });
}

/// ZMQ_FD is edge-triggered: it may be waited on only when ZMQ_EVENTS has said that nothing is left.
void ControlSocket::serve() {
  int events = 0;
  size_t size = sizeof events;
  const bool known = zmq_getsockopt(socket_.handle(), ZMQ_EVENTS, &events, &size) == 0;
  if (known && (events & ZMQ_POLLIN) == 0) {
    readiness_.async_wait(boost::asio::posix::descriptor_base::wait_read,
                          [this](const boost::system::error_code& error) {
                            if (!error) serve();
                          });
    return;
  }
  if (known) answer();
  boost::asio::post(readiness_.get_executor(), [this] { serve(); });  // timers and signals get their turn
}

void ControlSocket::answer() {
  std::vector<zmq::message_t> parts;
  if (!unless_interrupted(
          [&] { return zmq::recv_multipart(socket_, std::back_inserter(parts), zmq::recv_flags::dontwait); }))
    return;
  const std::string reply = handler_(parts.size() == 1 ? parts.front().to_string_view() : "");
  while (!unless_interrupted([&] { return socket_.send(zmq::buffer(reply)); })) continue;
}

}  // namespace tomoloop
