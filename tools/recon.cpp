#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <future>

#include "acquisition/file_list.hpp"
#include "config/calibration.hpp"
#include "config/input_error.hpp"
#include "rt/engine.hpp"
#include "tools/console.hpp"
#include "tools/dump_file.hpp"
#include "tools/slice_outputs.hpp"

namespace tomoloop {
namespace {

void require_flats(const Scanner& scanner, const StoredScan& scan, const std::string& name) {
  const auto& calibration = scanner.correction.calibration;
  if (calibration && !calibration->flat.empty()) return;
  if (scanner.detector.signal != Signal::counts || scan.count(FrameKind::flat) > 0 || scanner.correction.flat_level > 0)
    return;
  throw InputError(
      name +
      " has no flats. Give them with --flats, or set correction.flat.level to the open beam's count. If the "
      "frames are corrected already, set detector.signal.");
}

void protect_inputs(const ScanPaths& input, const std::string& output) {
  for (const std::string& pattern : {input.input, input.darks, input.flats}) {
    if (pattern.empty()) continue;
    for (const std::string& file : list_files(pattern)) {
      std::error_code absent;
      if (std::filesystem::equivalent(file, output, absent))
        throw InputError(output + ": that file is an input. Name another output.");
    }
  }
}

}  // namespace

ExitStatus recon(const Settings& settings, const ScanPaths& input, const OutputOptions& output) {
  protect_inputs(input, output.volume);
  protect_inputs(input, output.sheet);
  const auto scan = open_scan(input, settings);
  const InputFacts facts = scan->facts();
  Scanner scanner = resolve(settings, &facts);
  scanner.runtime.overflow = Overflow::block;  // a file can wait
  require_flats(scanner, *scan, input.input);
  SliceOutputs outputs(output, scanner);
  const auto backend = open_backend(scanner.runtime);
  EngineOptions options{outputs.all()};
  std::optional<DumpFile> dump;
  if (!output.dump.empty()) {
    const std::string path = std::filesystem::path(output.volume).replace_extension(output.dump + ".tif");
    protect_inputs(input, path);
    options.dump = static_cast<Stage>(std::ranges::find(kStageNames, output.dump) - kStageNames.begin() + 1);
    options.outputs.insert(options.outputs.begin(), &dump.emplace(path, scanner, options.dump));
  }
  Engine engine(scanner, *backend, options);
  log_plan(scanner, *backend);
  engine.start();

  const std::atomic<bool>& stop = stop_on_signal();
  auto work = std::async(std::launch::async, [&] {
    const auto push = [&](const RowHeader& header, std::span<const std::byte> pixels) {
      engine.push(header.bytes(), pixels);
      return !stop && !outputs.file_has_failed() && !engine.has_failed();
    };
    play(*scan, {}, push);
    engine.finish();
  });
  Progress progress("recon", facts.views);
  while (work.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
    const EngineStatus status = engine.status();
    if (status.scans_done == 0) progress.show(status.views_taken, fmt::format("{} slices", status.slices));
  }
  work.get();
  return outputs.exit_status();
}

}  // namespace tomoloop
