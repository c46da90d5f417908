#include "acquisition/row_sender.hpp"

#include <fmt/format.h>

#include <cstring>

namespace tomoloop {

using namespace std::chrono_literals;

RowSender::RowSender(const std::string& endpoint, const Network& network, size_t message_bytes,
                     std::chrono::seconds patience, const std::atomic<bool>& stop)
    : endpoint_(endpoint),
      patience_(patience),
      stop_(stop),
      socket_(context_, network.rows_socket == RowsSocket::sub ? zmq::socket_type::xpub : zmq::socket_type::push),
      events_(context_, socket_, ZMQ_EVENT_CONNECTED | ZMQ_EVENT_ACCEPTED | ZMQ_EVENT_DISCONNECTED) {
  const bool publishing = network.rows_socket == RowsSocket::sub;
  socket_.set(zmq::sockopt::sndhwm, high_water_mark(size_t{16} << 20, message_bytes));
  socket_.set(zmq::sockopt::sndtimeo, 100);
  socket_.set(zmq::sockopt::rcvtimeo, 100);
  socket_.set(zmq::sockopt::linger, 1000);
  if (publishing) socket_.set(zmq::sockopt::xpub_nodrop, true);
  attach(socket_, endpoint, !network.rows_bind, "--to");
  while (receivers_ == 0 && !stop_) watch_receivers(100ms);
  // What is published before the subscription arrives is lost.
  zmq::message_t subscription;
  while (publishing && !stop_ && !unless_interrupted([&] { return socket_.recv(subscription); })) watch_receivers(0ms);
}

bool RowSender::send(RowHeader header, std::span<const std::byte> pixels) {
  header.clock_ns = std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
  if (header.kind >= MessageKind::end) return send_last(header);
  zmq::message_t first(&header, sizeof header);
  zmq::message_t second(pixels.data(), pixels.size());
  return queue(first, zmq::send_flags::sndmore) && queue(second, zmq::send_flags::none) && !stop_;
}

bool RowSender::send_last(const RowHeader& header) {
  // libzmq frees a message when it has written it, which is the only sign that the queue is empty.
  std::memcpy(last_message_.data(), &header, sizeof header);
  last_message_queued_ = true;
  const auto written = [](void* /*data*/, void* flag) { *static_cast<std::atomic<bool>*>(flag) = false; };
  zmq::message_t message(last_message_.data(), last_message_.size(), written, &last_message_queued_);
  if (!queue(message, zmq::send_flags::none)) return false;
  while (last_message_queued_ && !stop_) watch_receivers(5ms);
  return !stop_;
}

bool RowSender::queue(zmq::message_t& part, zmq::send_flags flags) {
  while (!unless_interrupted([&] { return socket_.send(part, flags); })) {
    if (stop_) return false;
    watch_receivers(0ms);
  }
  return true;
}

void RowSender::watch_receivers(std::chrono::milliseconds wait) {
  if (const int event = events_.next(wait); event != 0) {
    receivers_ += event == ZMQ_EVENT_DISCONNECTED ? -1 : 1;
    alone_since_ = std::chrono::steady_clock::now();
  } else if (receivers_ == 0 && std::chrono::steady_clock::now() - alone_since_ > patience_) {
    throw std::runtime_error(
        fmt::format("No receiver at {} for {} s. Is `tomoloop serve` running there?", endpoint_, patience_.count()));
  }
}

}  // namespace tomoloop
