#include <fmt/format.h>

#include <filesystem>

#include "acquisition/scans/dxchange.hpp"
#include "acquisition/volumes/tiff_writer.hpp"
#include "config/input_error.hpp"
#include "recon/units.hpp"
#include "rt/outputs/output_names.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {
namespace {

namespace fs = std::filesystem;

void write_tiff(const std::string& path, StoredScan& scan, FrameKind kind, const std::function<void()>& on_frame) {
  const InputFacts facts = scan.facts();
  std::vector<float> values(static_cast<size_t>(facts.sent_columns) * facts.sent_rows);
  std::vector<std::byte> pixels(values.size() * kWidestPixelBytes);
  TiffWriter file(path, facts.sent_columns, facts.sent_rows);
  for (int64_t index = 0; index < scan.count(kind); ++index) {
    const Frame frame = scan.read(kind, index, pixels.data());
    with_pixels(frame.type, frame.pixels,
                [&](const auto* counts) { std::copy_n(counts, values.size(), values.begin()); });
    file.append(values.data());
    on_frame();
  }
  file.close();
}

/// A TIFF holds one kind of frame, so the darks and flats of x.tif go to x.darks.tif and x.flats.tif.
std::vector<std::pair<FrameKind, std::string>> reference_files(const std::string& path, const StoredScan& scan) {
  std::vector<std::pair<FrameKind, std::string>> files;
  for (const auto& [kind, name] : {std::pair{FrameKind::dark, "darks"}, {FrameKind::flat, "flats"}}) {
    if (scan.count(kind) > 0 && format_of(path) == FileFormat::tiff)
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
  if (format_of(options.output) != FileFormat::tiff && format_of(options.output) != FileFormat::hdf5)
    throw InputError(options.output + ": a scan's name ends in .tif or .h5.");
  if (options.output == options.truth) throw InputError("--truth and -o name the same file.");
  check_volume_path(options.output);
  check_unused(options.output, options.overwrite);
  for (const auto& [kind, path] : reference_files(options.output, scan)) check_unused(path, options.overwrite);
}

void write_scan(const SimulateOptions& options, StoredScan& scan, const std::function<void()>& on_view) {
  for (const auto& [kind, path] : reference_files(options.output, scan)) {
    PendingFile beside(path, options.overwrite);
    write_tiff(beside.partial(), scan, kind, [] {});
    log_info(fmt::format("The {0} are in {1}; give them to recon with --{0}.",
                         kind == FrameKind::dark ? "darks" : "flats", beside.put_in_place()));
  }
  PendingFile file(options.output, options.overwrite);
  if (format_of(options.output) == FileFormat::hdf5) {
    write_dxchange(file.partial(), scan, on_view);
  } else {
    write_tiff(file.partial(), scan, FrameKind::projection, on_view);
  }
  file.put_in_place();
}

void write_truth(const SimulateOptions& options, const Phantom& phantom, const Scanner& scanner) {
  const Volume& grid = scanner.volume;
  PendingFile file(options.truth, options.overwrite);
  const auto writer =
      create_volume(*format_of(options.truth), file.partial(), facts_for(scanner, grid.first_slice_mm), scanner.dicom);
  for (int64_t k = 0; k < planned_slices(scanner); ++k) {
    const double along_mm = scanner.trajectory.slice_direction() * static_cast<double>(k) * grid.slice_mm;
    std::vector<float> voxels = voxel_means(phantom, grid, grid.first_slice_mm + along_mm);
    to_output_units(grid, voxels);
    writer->append(voxels, 0);
  }
  writer->close(R"({"event":"simulated","complete":true})");
  file.put_in_place();
}

}  // namespace

Settings with_planned_end(Settings settings) {
  const Trajectory trajectory = resolve(settings).trajectory;
  if (trajectory.views == 0)
    settings.set("trajectory.views", std::round(5 * trajectory.views_per_turn()), "five turns");
  return settings;
}

ExitStatus simulate(const Settings& settings, const SimulateOptions& options, const SendOptions& sending) {
  if (options.output.empty() == sending.endpoint.empty())
    throw InputError("simulate takes either -o PATH or --to ENDPOINT.");
  const Scanner scanner = resolve(with_planned_end(settings));
  const Phantom phantom = make_phantom(options.phantom, scanner);
  Simulator simulator(scanner, phantom, options.imperfections);
  check_outputs(options, simulator);
  if (!options.truth.empty()) write_truth(options, phantom, scanner);
  if (options.output.empty()) return send_with_progress(simulator, scanner.network, sending);

  Progress progress("simulate", scanner.trajectory.views);
  int64_t views = 0;
  write_scan(options, simulator, [&] { progress.show(++views); });
  print_line(fmt::format(R"({{"event":"simulated","views":{}}})", views));
  return ExitStatus::done;
}

}  // namespace tomoloop
