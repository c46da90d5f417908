#include <fmt/format.h>

#include "rt/control/configuration.hpp"
#include "tools/console.hpp"
#include "tools/slice_outputs.hpp"

namespace tomoloop {

ExitStatus serve(const Settings& settings, const std::string& name, const OutputOptions& output, int64_t scans) {
  const Configuration configuration(settings);
  const Scanner& scanner = configuration.scanner();
  SliceOutputs outputs(output, scanner);
  Server server(configuration, open_backend(scanner.runtime), {name, outputs.all(), scans, outputs.file()});
  announce(scanner, server);
  Progress progress("scan", scanner.trajectory.views);
  server.run([&](const EngineStatus& status) {
    if (status.scans_done == status.scans_begun) return;
    progress.show(status.views_taken,
                  fmt::format("{} slices, ring {:.0f}% full", status.slices, 100 * status.ring_fill));
  });
  return outputs.exit_status();
}

}  // namespace tomoloop
