#include "rt/control/socket.hpp"

#include <boost/asio/dispatch.hpp>
#include <boost/asio/post.hpp>
#include <zmq_addon.hpp>

namespace tomoloop {

ControlSocket::ControlSocket(boost::asio::io_context& loop, const Network& network, Handler handler)
    : handler_(std::move(handler)),
      socket_(context_, zmq::socket_type::router),
      guard_(context_, socket_, network),
      readiness_(loop, dup(socket_.get(zmq::sockopt::fd))) {
  socket_.set(zmq::sockopt::linger, 500);
  socket_.set(zmq::sockopt::maxmsgsize, int64_t{4} << 20);
  socket_.set(zmq::sockopt::rcvhwm, 16);
  socket_.set(zmq::sockopt::sndhwm, 64);
  endpoint_ = guard_.open(network.control, true, "network.control");
  boost::asio::post(loop, [this] { serve(); });
}

/// ZMQ_FD is edge-triggered: it may be waited on only when ZMQ_EVENTS has said that nothing is left.
void ControlSocket::serve() {
  int events = 0;
  size_t size = sizeof events;
  const bool known = zmq_getsockopt(socket_.handle(), ZMQ_EVENTS, &events, &size) == 0;
  if (known && (events & ZMQ_POLLIN) == 0) {
    if (std::exchange(waiting_, true)) return;
    readiness_.async_wait(boost::asio::posix::descriptor_base::wait_read,
                          [this](const boost::system::error_code& error) {
                            if (error) return;
                            waiting_ = false;
                            serve();
                          });
    return;
  }
  if (known) take_request();
  boost::asio::post(readiness_.get_executor(), [this] { serve(); });  // timers and signals get their turn
}

void ControlSocket::take_request() {
  constexpr size_t kLongestEnvelope = 8;
  constexpr size_t kLongestAddress = 255;
  std::vector<zmq::message_t> parts;
  if (!unless_interrupted(
          [&] { return zmq::recv_multipart(socket_, std::back_inserter(parts), zmq::recv_flags::dontwait); }))
    return;
  // The reply's envelope is all parts up to the first empty one. A DEALER may leave the empty part out.
  const size_t gap = std::ranges::find_if(parts, &zmq::message_t::empty) - parts.begin();
  std::vector<std::string> envelope;
  for (size_t n = 0; n <= (gap < std::min(parts.size(), kLongestEnvelope) ? gap : 0); ++n)
    envelope.emplace_back(parts[n].to_string_view().substr(0, kLongestAddress));
  handler_(parts.size() == envelope.size() + 1 ? parts.back().to_string_view() : "",
           [this, envelope](std::string json) {
             std::vector<std::string> message = envelope;
             message.push_back(std::move(json));
             boost::asio::dispatch(readiness_.get_executor(), [this, all = std::move(message)] { send(all); });
           });
}

/// A ROUTER never waits: it drops a reply to a client that has gone or does not read.
void ControlSocket::send(const std::vector<std::string>& parts) {
  for (const std::string& part : parts) {
    const auto flags = &part == &parts.back() ? zmq::send_flags::none : zmq::send_flags::sndmore;
    while (!unless_interrupted([&] { return socket_.send(zmq::buffer(part), flags); })) continue;
  }
  if (waiting_) boost::asio::post(readiness_.get_executor(), [this] { serve(); });  // sending can use up an edge
}

}  // namespace tomoloop
