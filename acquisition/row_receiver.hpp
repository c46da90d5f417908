#pragma once

#include <optional>
#include <span>

#include "acquisition/assembler.hpp"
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

  /// Waits for a message and hands it to an Assembler or its like, whose scan it ends if the silence after an early end
  /// message has lasted long enough. `taker` is asked for only once the wait is over.
  template <class Taker>
  void feed(Taker taker) {
    const std::optional<RawMessage> message = receive();
    silence_ = message ? std::chrono::milliseconds(0) : silence_ + kWait;
    auto& assembler = taker();
    if (!message) {
      if (assembler.awaits_stragglers() && silence_ >= end_grace_) assembler.close(ScanEnding::end);
    } else if (message->too_many_parts) {
      assembler.reject(Rejection::parts);
    } else {
      assembler.push(message->header, message->pixels);
    }
  }

 private:
  void reconnect_if_given_up(SocketEvents& events);

  std::chrono::duration<double> end_grace_;
  std::chrono::milliseconds silence_{0};
  zmq::context_t context_;
  zmq::socket_t socket_;
  std::optional<SocketEvents> events_;  ///< Only for a socket that connects.
  std::string endpoint_;
  bool disconnected_ = false;
  zmq::message_t header_;
  zmq::message_t pixels_;
};

}  // namespace tomoloop
