#pragma once

#include <optional>
#include <span>

#include "acquisition/socket.hpp"
#include "config/scanner.hpp"

namespace tomoloop {

/// A message as it came. It is valid until the next is received.
struct RawMessage {
  std::span<const std::byte> header;
  std::span<const std::byte> pixels;
  bool too_many_parts = false;
};

/// The loop's end of the row socket. libzmq allocates for each message; nothing here adds to that.
class RowReceiver {
 public:
  static constexpr std::chrono::milliseconds kWait{50};

  /// Throws InputError if the address cannot be had.
  explicit RowReceiver(const Scanner& scanner);

  [[nodiscard]] const std::string& endpoint() const noexcept { return endpoint_; }

  /// Nothing, if no message comes within `kWait`.
  std::optional<RawMessage> receive();

 private:
  void reconnect_if_given_up(SocketEvents& events);

  zmq::context_t context_;
  zmq::socket_t socket_;
  std::optional<SocketEvents> events_;  ///< Only for a socket that connects.
  std::string endpoint_;
  bool disconnected_ = false;
  zmq::message_t header_;
  zmq::message_t pixels_;
};

}  // namespace tomoloop
