#include <fmt/format.h>

#include <filesystem>

#include "config/input_error.hpp"
#include "recon/units.hpp"
#include "rt/engine/json_text.hpp"
#include "rt/outputs/output_names.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {
namespace {

namespace fs = std::filesystem;

/// A TIFF holds one kind of frame, so the darks and flats of x.tif go to x.darks.tif and x.flats.tif.
std::vector<std::pair<FrameKind, std::string>> reference_files(const std::string& path, const StoredScan& scan) {
  std::vector<std::pair<FrameKind, std::string>> files;
  for (const auto& [kind, name] : {std::pair{FrameKind::dark, "darks"}, {FrameKind::flat, "flats"}}) {
    if (scan.count(kind) > 0 && scan_format_for(path).write_references != nullptr)
      files.emplace_back(kind, fs::path(path).replace_extension(name + fs::path(path).extension().string()));
  }
  return files;
}

void check_outputs(const SimulateOptions& options, const StoredScan& scan) {
  if (!options.truth.empty()) {
    check_volume_path(options.truth);
    check_unused(options.truth, options.overwrite);
  }
  if (options.output.empty()) return;
  if (scan_format_for(options.output).write_references != nullptr && options.imperfections.tells_poses)
    throw InputError("A TIFF file has no place for --poses. Write a .h5 file.");
  if (options.output == options.truth) throw InputError("--truth and -o name the same file.");
  check_volume_path(options.output);
  check_unused(options.output, options.overwrite);
  for (const auto& [kind, path] : reference_files(options.output, scan)) check_unused(path, options.overwrite);
}

void write_scan(const SimulateOptions& options, StoredScan& scan, const std::function<void()>& on_view) {
  const ScanFormat& format = scan_format_for(options.output);
  for (const auto& [kind, path] : reference_files(options.output, scan)) {
    PendingFile beside(path, options.overwrite);
    format.write_references(beside.partial(), scan, kind);
    log_info(fmt::format("The {0} are in {1}; give them to recon with --{0}.",
                         kind == FrameKind::dark ? "darks" : "flats", beside.put_in_place()));
  }
  PendingFile file(options.output, options.overwrite);
  format.write(file.partial(), scan, on_view);
  file.put_in_place();
}

void write_truth(const SimulateOptions& options, const SimulatedScan& scan) {
  const Scanner& scanner = scan.scanner;
  const Volume& grid = scanner.volume;
  PendingFile file(options.truth, options.overwrite);
  const auto writer =
      volume_format_for(options.truth)->create(file.partial(), facts_for(scanner, grid.first_slice_mm), scanner.dicom);
  for (int64_t k = 0; k < scan.truth_slices; ++k) {
    std::vector<float> voxels = scan.truth(k);
    to_output_units(grid, voxels);
    writer->append(voxels, 0);
  }
  writer->close(R"({"event":"simulated","complete":true})");
  file.put_in_place();
}

nlohmann::ordered_json hidden_values(const Scanner& machine) {
  const Lag& lag = machine.correction.lag;
  return {{"axis_column", machine.detector.axis_column},
          {"center_row", machine.detector.center_row},
          {"tilt_deg", machine.detector.tilt_deg},
          {"pixel_width_mm", machine.detector.pixel_width_mm},
          {"source_to_axis_mm", machine.geometry.source_to_axis_mm},
          {"source_to_detector_mm", machine.geometry.source_to_detector_mm},
          {"fast_share", lag.fast.share},
          {"fast_views", lag.fast.views},
          {"slow_share", lag.slow.share},
          {"slow_views", lag.slow.views}};
}

}  // namespace

ExitStatus simulate(const Settings& settings, const SimulateOptions& options, const SendOptions& sending) {
  if (options.output.empty() == sending.endpoint.empty())
    throw InputError("simulate takes either -o PATH or --to ENDPOINT.");
  const SimulatedScan scan = plan_simulation(settings, options);
  const Scanner& scanner = scan.scanner;
  Simulator simulator(scan.machine, scan.phantom, scan.imperfections);
  if (scan.size_mm > 0) log_info(fmt::format("The size to give for this phantom is {:g} mm.", scan.size_mm));
  check_outputs(options, simulator);
  if (!options.truth.empty()) write_truth(options, scan);
  if (options.output.empty()) return send_with_progress(simulator, scanner.network, sending);

  Progress progress("simulate", scanner.trajectory.views);
  int64_t views = 0;
  write_scan(options, simulator, [&] { progress.show(++views); });
  nlohmann::ordered_json event = {{"event", "simulated"}, {"views", views}};
  for (const Interval bag : scan.bags_mm) event["bags_mm"].push_back({bag.low, bag.high});
  if (scan.size_mm > 0) event["size_mm"] = scan.size_mm;
  if (options.hides_errors) event["hidden"] = hidden_values(scan.machine);
  if (options.imperfections.spectrum) {
    const auto [square, cube, limit] = Spectrum().water_correction();
    event["beam_hardening"] = {{"square", square}, {"cube", cube}, {"limit", limit}};
  }
  print_line(one_line(event));
  return ExitStatus::done;
}

}  // namespace tomoloop
