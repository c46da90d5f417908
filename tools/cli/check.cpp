#include <fmt/format.h>

#include "acquisition/recording/reader.hpp"
#include "config/number_text.hpp"
#include "config/toml_writer.hpp"
#include "recon/backends.hpp"
#include "rt/display/grid.hpp"
#include "rt/engine/capacity.hpp"
#include "rt/engine/engine.hpp"
#include "rt/engine/json_text.hpp"
#include "rt/engine/scheduling.hpp"
#include "tools/cli/console.hpp"
#include "tools/cli/slice_outputs.hpp"

namespace tomoloop {
namespace {

nlohmann::ordered_json pace_of(const Scanner& scanner) {
  const Capacity capacity = measure_capacity(scanner);
  const auto rough = [](double value) { return to_digits(3, value); };
  nlohmann::ordered_json pace = {{"views_per_second", rough(capacity.views_per_second)},
                                 {"latency_s", rough(capacity.latency_s)}};
  log_info(fmt::format("This machine takes about {} views a second. A slice follows its last row by up to {} s.",
                       rough(capacity.views_per_second), rough(capacity.latency_s)));
  const Runtime& runtime = scanner.runtime;
  if (runtime.view_rate == 0 && runtime.deadline_s == 0) return pace;
  const std::string advice = shortfall(scanner, capacity);
  const double headroom = capacity.views_per_second / runtime.view_rate - 1;
  pace.update({{"keeps_up", advice.empty()}, {"deadline_s", runtime.deadline_s}, {"advice", advice}});
  if (runtime.view_rate > 0) pace.update({{"view_rate", runtime.view_rate}, {"headroom", rough(headroom)}});
  if (!advice.empty()) {
    log_warnings({advice});
  } else if (runtime.view_rate > 0) {
    log_info(
        fmt::format("It keeps up with {} views a second, with {:.0f}% to spare.", runtime.view_rate, 100 * headroom));
  }
  return pace;
}

}  // namespace

ExitStatus check(const Settings& settings, const ScanPaths& input, bool quick) {
  const bool has_facts = !input.input.empty() && !is_recording(input.input);
  const InputFacts facts = has_facts ? open_scan(input, settings)->facts() : InputFacts();
  Scanner scanner = resolve(settings, has_facts ? &facts : nullptr);
  std::ranges::move(apply_scheduling(scanner.runtime), std::back_inserter(scanner.warnings));
  auto backend = open_backend(scanner.runtime);
  { const Engine unstarted(scanner, *backend, {}); }
  std::ranges::move(lock_memory(scanner.runtime), std::back_inserter(scanner.warnings));
  log_plan(scanner, *backend);
  nlohmann::ordered_json event = {
      {"event", "check"},
      {"backend", backend->name()},
      {"memory_bytes", backend->allocated_bytes()},
      {"display_bytes", scanner.network.http.empty() ? 0 : plan_display(scanner).history_bytes()}};
  scanner.runtime.backend = kind_of(*backend);
  backend.reset();
  if (!quick) event.update(pace_of(scanner));
  event.update({{"warnings", scanner.warnings}, {"scanner", to_toml(scanner)}});
  print_line(one_line(event));
  return ExitStatus::done;
}

}  // namespace tomoloop
