#include "rt/server.hpp"

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <future>

#include "acquisition/row_receiver.hpp"
#include "rt/control.hpp"
#include "rt/publisher.hpp"

namespace tomoloop {
namespace {

namespace asio = boost::asio;

std::vector<Output*> with_publisher(std::vector<Output*> outputs, Publisher* publisher) {
  if (publisher != nullptr) outputs.push_back(publisher);
  return outputs;
}

}  // namespace

struct Server::Parts {
  Parts(const Scanner& scanner, Backend& backend, std::vector<Output*> outputs, int64_t most_scans)
      : end_grace(scanner.network.end_grace_s),
        publisher(scanner.network.slices.empty() ? nullptr : std::make_unique<Publisher>(scanner)),
        engine(scanner, backend, with_publisher(std::move(outputs), publisher.get()), most_scans),
        receiver(scanner) {
    if (!scanner.network.control.empty()) {
      control.emplace(loop, scanner.network.control, [this, &backend](std::string_view request) {
        return control_reply(request, engine.status(), backend);
      });
    }
    engine.start();
  }

  void receive() {
    std::chrono::milliseconds silence(0);
    while (!stopping && !engine.has_had_all_scans() && !engine.has_failed()) {
      const std::optional<RawMessage> message = receiver.receive();
      silence = message ? std::chrono::milliseconds(0) : silence + RowReceiver::kWait;
      if (!message) {
        if (engine.awaits_stragglers() && silence >= end_grace) engine.close_scan(ScanEnding::end);
      } else if (message->too_many_parts) {
        engine.reject(Rejection::parts);
      } else {
        engine.push(message->header, message->pixels);
      }
    }
    engine.finish();
  }

  void tick(const std::function<void(const EngineStatus&)>& on_tick) {
    timer.expires_after(std::chrono::milliseconds(200));
    timer.async_wait([this, &on_tick](const boost::system::error_code& error) {
      if (error) return;
      on_tick(engine.status());
      tick(on_tick);
    });
  }

  std::chrono::duration<double> end_grace;
  std::unique_ptr<Publisher> publisher;
  Engine engine;
  RowReceiver receiver;
  asio::io_context loop;
  asio::signal_set signals{loop, SIGINT, SIGTERM};
  asio::steady_timer timer{loop};
  std::optional<ControlSocket> control;
  std::atomic<bool> stopping = false;
};

Server::Server(const Scanner& scanner, Backend& backend, std::vector<Output*> outputs, int64_t most_scans)
    : parts_(std::make_unique<Parts>(scanner, backend, std::move(outputs), most_scans)) {}

Server::~Server() = default;

Endpoints Server::endpoints() const {
  return {parts_->receiver.endpoint(), parts_->publisher ? parts_->publisher->endpoint() : "",
          parts_->control ? parts_->control->endpoint() : ""};
}

void Server::run(const std::function<void(const EngineStatus&)>& on_tick) {
  Parts& parts = *parts_;
  parts.signals.async_wait([&](const boost::system::error_code& error, int /*signal*/) {
    if (error) return;
    stop();
    parts.signals.clear();  // a second signal ends the process at once
  });
  parts.tick(on_tick);
  std::packaged_task<void()> receive([&] { parts.receive(); });
  const std::jthread receiving([&] {
    receive();
    parts.loop.stop();
  });
  try {
    parts.loop.run();
  } catch (...) {
    stop();
    throw;
  }
  receive.get_future().get();
}

void Server::stop() noexcept {
  parts_->stopping = true;
  if (parts_->publisher) parts_->publisher->give_up();
}

}  // namespace tomoloop
