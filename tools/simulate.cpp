#include <fmt/format.h>

#include <filesystem>

#include "acquisition/dxchange.hpp"
#include "config/input_error.hpp"
#include "recon/units.hpp"
#include "rt/volume_file.hpp"
#include "tools/commands.hpp"
#include "tools/console.hpp"

namespace tomoloop {
namespace {

namespace fs = std::filesystem;

void write_tiff(const std::string& path, StoredScan& scan, FrameKind kind, const std::function<void()>& on_frame) {
  const InputFacts facts = scan.facts();
  std::vector<float> values(static_cast<size_t>(facts.sent_columns) * facts.sent_rows);
  std::vector<std::byte> pixels(values.size() * kWidestPixelBytes);
  TiffWriter file(path, facts.sent_columns, facts.sent_rows, scan.count(kind));
  for (int64_t index = 0; index < scan.count(kind); ++index) {
    const Frame frame = scan.read(kind, index, pixels.data());
    with_pixels(frame.type, frame.pixels,
                [&](const auto* counts) { std::copy_n(counts, values.size(), values.begin()); });
    file.append(values.data());
    on_frame();
  }
}

/// A TIFF holds one kind of frame, so the darks and flats of x.tif go to x.darks.tif and x.flats.tif.
void write_tiffs(const std::string& path, StoredScan& scan, const std::function<void()>& on_view) {
  for (const auto& [kind, name] : {std::pair{FrameKind::dark, "darks"}, {FrameKind::flat, "flats"}}) {
    if (scan.count(kind) == 0) continue;
    const std::string beside = fs::path(path).replace_extension(name + fs::path(path).extension().string());
    write_tiff(beside, scan, kind, [] {});
    log_info(fmt::format("The {} are in {}; give them to recon with --{}.", name, beside, name));
  }
  write_tiff(partial_name(path), scan, FrameKind::projection, on_view);
}

void write_truth(const std::string& path, const Phantom& phantom, const Scanner& scanner) {
  if (check_output_path(path) != FileFormat::tiff) throw InputError(fmt::format("--truth {}: give a .tif file.", path));
  const Volume& grid = scanner.volume;
  const int64_t slices = planned_slices(scanner);
  {
    TiffWriter file(partial_name(path), grid.nx, grid.ny, slices);
    for (int64_t k = 0; k < slices; ++k) {
      const double along_mm = scanner.trajectory.slice_direction() * static_cast<double>(k) * grid.slice_mm;
      std::vector<float> voxels = voxel_means(phantom, grid, grid.first_slice_mm + along_mm);
      to_output_units(grid, voxels);
      file.append(voxels.data());
    }
  }
  fs::rename(partial_name(path), path);
}

}  // namespace

Scanner with_planned_end(Settings settings) {
  const Trajectory trajectory = resolve(settings).trajectory;
  if (trajectory.views == 0)
    settings.set("trajectory.views", std::round(5 * trajectory.views_per_turn()), "five turns");
  return resolve(settings);
}

ExitStatus simulate(const Settings& settings, const SimulateOptions& options, const SendOptions& sending) {
  if (options.output.empty() == sending.endpoint.empty())
    throw InputError("simulate takes either -o PATH or --to ENDPOINT.");
  const Scanner scanner = with_planned_end(settings);
  const Phantom phantom = make_phantom(options.phantom, scanner);
  Simulator simulator(scanner, phantom, options.flaws);
  if (!options.truth.empty()) write_truth(options.truth, phantom, scanner);
  if (options.output.empty()) return send_with_progress(simulator, scanner.network, sending);

  const FileFormat format = check_output_path(options.output);
  Progress progress("simulate", scanner.trajectory.views);
  int64_t views = 0;
  const auto on_view = [&] { progress.show(++views); };
  if (format == FileFormat::hdf5) {
    write_dxchange(partial_name(options.output), simulator, on_view);
  } else {
    write_tiffs(options.output, simulator, on_view);
  }
  fs::rename(partial_name(options.output), options.output);
  print_line(fmt::format(R"({{"event":"simulated","views":{}}})", views));
  return ExitStatus::done;
}

}  // namespace tomoloop
