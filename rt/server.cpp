#include "rt/server.hpp"

#include <utility>  // Boost 1.74 forgets it

#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <future>

#include "acquisition/row_receiver.hpp"
#include "rt/control.hpp"
#include "rt/display/scene.hpp"
#include "rt/display/web_server.hpp"
#include "rt/publisher.hpp"

namespace tomoloop {
namespace {

namespace asio = boost::asio;

EngineOptions engine_options(const ServerOptions& server, Scene* scene, Publisher* publisher) {
  EngineOptions options{server.outputs, server.most_scans, scene != nullptr ? &scene->glimpse : nullptr};
  if (scene != nullptr) options.outputs.push_back(&scene->history);
  if (publisher != nullptr) options.outputs.push_back(publisher);
  return options;
}

}  // namespace

struct Server::Parts {
  Parts(const Scanner& scanner, std::unique_ptr<Backend> backend, const ServerOptions& options)
      : publisher(scanner.network.slices.empty() ? nullptr : std::make_unique<Publisher>(scanner)),
        scene(scanner.network.http.empty() ? nullptr
                                           : std::make_unique<Scene>(scanner, options.name, plan_display(scanner))),
        live(scanner, std::move(backend), engine_options(options, scene.get(), publisher.get())),
        receiver(scanner) {
    if (!scanner.network.control.empty()) {
      control.emplace(loop, scanner.network.control,
                      [this](std::string_view request) { return control_reply(request, live.status()); });
    }
    if (!scene) return;
    scene->engine = &live;
    web.emplace(loop, scanner.network, *scene);
  }

  void receive() {
    while (!stopping && !live.engine().has_had_all_scans() && !live.engine().has_failed()) {
      receiver.feed([&]() -> Engine& {
        live.change_between_scans();
        return live.engine();
      });
    }
    live.engine().finish();
  }

  void tick() {
    timer.expires_after(std::chrono::milliseconds(200));
    timer.async_wait([this](const boost::system::error_code& error) {
      if (error || !on_tick) return;
      on_tick(live.status());
      tick();
    });
  }

  std::unique_ptr<Publisher> publisher;
  std::unique_ptr<Scene> scene;
  LiveEngine live;
  RowReceiver receiver;
  asio::io_context loop;
  asio::signal_set signals{loop, SIGINT, SIGTERM};
  asio::steady_timer timer{loop};
  std::optional<ControlSocket> control;
  std::optional<WebServer> web;
  std::function<void(const EngineStatus&)> on_tick;
  std::atomic<bool> stopping = false;
};

Server::Server(const Scanner& scanner, std::unique_ptr<Backend> backend, const ServerOptions& options)
    : parts_(std::make_unique<Parts>(scanner, std::move(backend), options)) {}

Server::~Server() = default;

Endpoints Server::endpoints() const {
  return {parts_->receiver.endpoint(), parts_->publisher ? parts_->publisher->endpoint() : "",
          parts_->control ? parts_->control->endpoint() : "", parts_->web ? parts_->web->address() : "",
          parts_->web ? parts_->web->url() : ""};
}

LiveStatus Server::status() const { return parts_->live.status(); }

void Server::run(const std::function<void(const EngineStatus&)>& on_tick) {
  Parts& parts = *parts_;
  parts.signals.async_wait([&](const boost::system::error_code& error, int /*signal*/) {
    if (error) return;
    stop();
    parts.signals.clear();  // a second signal ends the process at once
  });
  parts.on_tick = on_tick;
  parts.tick();
  std::packaged_task<void()> receive([&] { parts.receive(); });
  std::jthread receiving([&] {
    receive();
    parts.loop.stop();
  });
  try {
    parts.loop.run();
  } catch (...) {
    stop();
    throw;
  }
  receiving.join();
  receive.get_future().get();
  parts.on_tick = nullptr;
  parts.loop.restart();
  // Long enough for open pages to get the last slices and the report.
  if (parts.web && parts.web->has_viewers()) parts.loop.run_for(std::chrono::milliseconds(500));
}

void Server::keep_showing() {
  while (parts_->web && !parts_->stopping) parts_->loop.run_one();
}

void Server::stop() noexcept {
  parts_->stopping = true;
  if (parts_->publisher) parts_->publisher->give_up();
}

void show(Scene& scene, const Network& network, const std::function<void(const Endpoints&)>& on_ready) {
  asio::io_context loop;
  asio::signal_set signals(loop, SIGINT, SIGTERM);
  signals.async_wait([&](const boost::system::error_code& /*error*/, int /*signal*/) { loop.stop(); });
  const WebServer web(loop, network, scene);
  on_ready({"", "", "", web.address(), web.url()});
  loop.run();
}

}  // namespace tomoloop
