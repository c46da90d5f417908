#pragma once

#include <atomic>

#include "acquisition/network/socket.hpp"
#include "acquisition/wire.hpp"

namespace tomoloop {

/// The detector's end of the row socket: the counterpart of `rows_socket` and `rows_bind` in `network`.
class RowSender {
 public:
  /// Waits until the receiver is there. Throws std::runtime_error if it is not within `patience`.
  RowSender(const std::string& endpoint, const Network& network, size_t message_bytes, std::chrono::seconds patience,
            const std::atomic<bool>& stop);

  /// Stamps the header with the time and sends. A slow receiver is waited for; throws std::runtime_error if the
  /// receiver has gone for longer than `patience`. Returns false, having sent what it could, once `stop` is set.
  /// An end or abort message is the last: `send` returns when it has left, and all before it.
  bool send(RowHeader header, std::span<const std::byte> pixels);

  /// Sends any two parts, without a time stamp.
  bool send_as_is(std::span<const std::byte> first, std::span<const std::byte> second);

  /// Waits until all that was sent has left. Returns false if `stop` is set first.
  bool flush();

 private:
  /// Waits a moment for a receiver to come or go, and throws if patience has run out.
  void watch_receivers(std::chrono::milliseconds wait);
  bool queue(zmq::message_t& part, zmq::send_flags flags);

  std::string endpoint_;
  std::chrono::seconds patience_;
  const std::atomic<bool>& stop_;
  /// Messages that libzmq still holds. libzmq counts it down, so it has to outlive the context.
  std::atomic<int64_t> queued_ = 0;
  zmq::context_t context_;
  zmq::socket_t socket_;
  SocketEvents events_;
  int receivers_ = 0;
  std::chrono::steady_clock::time_point alone_since_ = std::chrono::steady_clock::now();
};

}  // namespace tomoloop
