#include <fmt/format.h>

#include <filesystem>
#include <future>

#include "config/input_error.hpp"
#include "rt/server.hpp"
#include "tools/console.hpp"
#include "tools/slice_outputs.hpp"

namespace tomoloop {

ExitStatus demo(const Settings& settings, const std::string& folder) {
  Settings own = settings;
  for (const char* key : {"network.rows", "network.slices", "network.control"}) {
    if (!own.has(key)) own.set(key, std::string("tcp://127.0.0.1:0"), "demo");
  }
  const Scanner scanner = with_planned_end(own);
  const bool flawed = scanner.detector.signal == Signal::counts;
  Simulator bag(scanner, make_phantom("bag", scanner), {flawed, flawed, flawed, flawed});

  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) throw InputError(fmt::format("{}: cannot make the folder: {}.", folder, error.message()));
  const OutputOptions files{folder + "/bag.tif", folder + "/bag.png"};
  SliceOutputs outputs(files, scanner);
  const auto backend = open_backend(scanner.runtime);
  Server server(scanner, *backend, outputs.all(), 1);
  log_plan(scanner, *backend);
  print_line(ready_event(server.endpoints()));
  log_info(fmt::format("Sending a simulated bag to {}.", server.endpoints().rows));

  std::atomic<bool> served = false;
  auto detector = std::async(std::launch::async, [&] {
    try {
      send_scan(bag, scanner.network, {.endpoint = server.endpoints().rows, .playback = {}}, served, [] {});
    } catch (...) {
      server.stop();
      throw;
    }
  });
  {
    Progress progress("demo", scanner.trajectory.views);
    const std::unique_ptr<std::atomic<bool>, void (*)(std::atomic<bool>*)> tell_detector(
        &served, [](auto* flag) { *flag = true; });
    server.run([&](const EngineStatus& status) {
      progress.show(status.views_taken, fmt::format("{} slices", status.slices));
    });
  }
  detector.get();
  if (outputs.exit_status() == ExitStatus::done)
    log_info(fmt::format("The volume is {}. Look at {}.", files.volume, files.sheet));
  return outputs.exit_status();
}

}  // namespace tomoloop
