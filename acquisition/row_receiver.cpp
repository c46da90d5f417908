#include "acquisition/row_receiver.hpp"

#include "config/frame.hpp"

namespace tomoloop {
namespace {

std::span<const std::byte> bytes_of(const zmq::message_t& part) { return {part.data<std::byte>(), part.size()}; }

}  // namespace

RowReceiver::RowReceiver(const Scanner& scanner)
    : end_grace_(scanner.network.end_grace_s),
      socket_(context_,
              scanner.network.rows_socket == RowsSocket::sub ? zmq::socket_type::sub : zmq::socket_type::pull) {
  constexpr size_t kQueueBytes = size_t{32} << 20;
  const size_t frame_bytes = scanner.detector.pixels() * kWidestPixelBytes;
  socket_.set(zmq::sockopt::rcvhwm, high_water_mark(kQueueBytes, frame_bytes));
  // A part that is merely the wrong size should be counted; only an absurd one makes libzmq drop the connection.
  socket_.set(zmq::sockopt::maxmsgsize, static_cast<int64_t>(4 * frame_bytes + (size_t{64} << 20)));
  socket_.set(zmq::sockopt::rcvtimeo, static_cast<int>(kWait.count()));
  socket_.set(zmq::sockopt::linger, 0);
  if (scanner.network.rows_socket == RowsSocket::sub) socket_.set(zmq::sockopt::subscribe, "");
  if (!scanner.network.rows_bind)
    events_.emplace(context_, socket_, ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED);
  endpoint_ = attach(socket_, scanner.network.rows, scanner.network.rows_bind, "network.rows");
}

std::optional<RawMessage> RowReceiver::receive() {
  if (!unless_interrupted([&] { return socket_.recv(header_); })) {
    if (events_) reconnect_if_given_up(*events_);
    return std::nullopt;
  }
  int parts = 1;
  for (bool more = header_.more(); more;) {  // parts arrive together, so this does not wait
    if (!unless_interrupted([&] { return socket_.recv(pixels_); })) continue;
    more = pixels_.more();
    ++parts;
  }
  return RawMessage{bytes_of(header_), parts > 1 ? bytes_of(pixels_) : std::span<const std::byte>(), parts > 2};
}

/// After an oversized part, libzmq disconnects and, unlike after other faults, does not try again.
void RowReceiver::reconnect_if_given_up(SocketEvents& events) {
  bool news = false;
  while (const int event = events.next({})) {
    disconnected_ = event == ZMQ_EVENT_DISCONNECTED;
    news = true;
  }
  if (news || !disconnected_) return;
  zmq_disconnect(socket_.handle(), endpoint_.c_str());  // fails if libzmq has forgotten the address, which is as good
  socket_.connect(endpoint_);
  disconnected_ = false;
}

}  // namespace tomoloop
