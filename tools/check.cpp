#include <nlohmann/json.hpp>

#include "config/toml_writer.hpp"
#include "rt/display/grid.hpp"
#include "rt/engine.hpp"
#include "tools/console.hpp"
#include "tools/slice_outputs.hpp"

namespace tomoloop {

ExitStatus check(const Settings& settings, const ScanPaths& input) {
  const InputFacts facts = input.input.empty() ? InputFacts() : open_scan(input, settings)->facts();
  const Scanner scanner = resolve(settings, input.input.empty() ? nullptr : &facts);
  const auto backend = open_backend(scanner.runtime);
  const Engine unstarted(scanner, *backend, {});
  log_plan(scanner, *backend);
  const nlohmann::ordered_json event = {
      {"event", "check"},
      {"backend", backend->name()},
      {"memory_bytes", backend->allocated_bytes()},
      {"display_bytes", scanner.network.http.empty() ? 0 : plan_display(scanner).history_bytes()},
      {"warnings", scanner.warnings},
      {"scanner", to_toml(scanner)}};
  print_line(event.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace));
  return ExitStatus::done;
}

}  // namespace tomoloop
