#include <fmt/format.h>

#include <filesystem>
#include <future>

#include "acquisition/file_list.hpp"
#include "config/input_error.hpp"
#include "rt/engine.hpp"
#include "tools/console.hpp"
#include "tools/slice_outputs.hpp"

namespace tomoloop {
namespace {

void require_flats(const Scanner& scanner, const StoredScan& scan, const std::string& name) {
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
  Engine engine(scanner, *backend, {outputs.all()});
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
