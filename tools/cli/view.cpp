#include <fmt/format.h>

#include "rt/display/stored_volume.hpp"
#include "rt/server.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {

ExitStatus view(const Settings& settings, const std::string& path) {
  Network network = resolve_network(settings);
  // A scanner file's port may be the live loop's.
  if (!settings.was_set_at("network.http", "--set") || network.http.empty()) network.http = "127.0.0.1:0";
  const std::shared_ptr<Scene> scene = open_stored_volume(path, settings);
  show(scene, network, [&](const Endpoints& endpoints) {
    print_line(ready_event(endpoints));
    log_info(fmt::format("{} is on view at {} until Ctrl-C.", path, endpoints.url));
  });
  return ExitStatus::done;
}

}  // namespace tomoloop
