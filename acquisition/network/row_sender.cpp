#include "acquisition/network/row_sender.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "acquisition/network/socket_guard.hpp"
#include "config/input_error.hpp"

namespace tomoloop {

using namespace std::chrono_literals;

RowSender::RowSender(const std::string& endpoint, const Network& network, size_t message_bytes,
                     std::chrono::seconds patience, const std::atomic<bool>& stop)
    : endpoint_(endpoint),
      patience_(patience),
      stop_(stop),
      socket_(context_, network.rows_socket == RowsSocket::sub ? zmq::socket_type::xpub : zmq::socket_type::push),
      events_(context_, socket_,
              ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_DISCONNECTED) {
  if (network.protocol != Protocol::tomoloop)
    throw InputError(
        "Scans are sent in tomoloop's own protocol only. Add --set network.protocol=tomoloop, here and for serve.");
  use_client_keys(socket_, network);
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
  return send_as_is(header.bytes(), pixels) && (header.kind < MessageKind::end || flush());
}

bool RowSender::send_as_is(std::span<const std::byte> first, std::span<const std::byte> second) {
  zmq::message_t head(first.data(), first.size());
  if (!second.empty() && !queue(head, zmq::send_flags::sndmore)) return false;
  // libzmq frees a part when it has written it, which is the only sign that the queue is empty.
  const std::span<const std::byte> last = second.empty() ? first : second;
  auto* copy = new std::byte[last.size()];
  std::ranges::copy(last, copy);
  ++queued_;
  const auto written = [](void* data, void* count) {
    --*static_cast<std::atomic<int64_t>*>(count);
    delete[] static_cast<std::byte*>(data);
  };
  zmq::message_t part(copy, last.size(), written, &queued_);
  return queue(part, zmq::send_flags::none) && !stop_;
}

bool RowSender::flush() {
  while (queued_ > 0 && !stop_) watch_receivers(5ms);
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
  const int event = events_.next(wait);
  if (event == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)
    throw InputError(endpoint_ + " refuses this key. Add it to the loop's network.client_keys.");
  if (event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED || (event != 0 && receivers_ > 0)) {
    receivers_ += event == ZMQ_EVENT_DISCONNECTED ? -1 : 1;
    alone_since_ = std::chrono::steady_clock::now();
  } else if (receivers_ == 0 && std::chrono::steady_clock::now() - alone_since_ > patience_) {
    throw std::runtime_error(
        fmt::format("No receiver at {} for {} s. Is `tomoloop serve` running there, with the same keys?", endpoint_,
                    patience_.count()));
  }
}

}  // namespace tomoloop
