#include "recon/quick_check.hpp"

#include <stdexcept>

#include "config/resolve.hpp"
#include "config/toml_reader.hpp"
#include "recon/cpu/cpu_backend.hpp"
#include "recon/reconstructor.hpp"
#include "recon/slice_store.hpp"

namespace tomoloop {
namespace {

constexpr double kPerMm = 0.02;
constexpr std::string_view kScanner = R"(
  detector = { columns = 45, rows = 10, shape = "curved", tilt_deg = 1 }
  geometry = { beam = "cone", source_to_axis_mm = 200, source_to_detector_mm = 300 }
  trajectory = { step_deg = 9, views = 120 }
  recon = { subsets = 4 }
  volume = { nx = 22, ny = 19, voxel_mm = 1.3 }
  correction = { flat.level = 50000, drift.columns = [[0, 3]] }
  )";

constexpr const char* kHelix = "trajectory.feed_mm_per_turn=-7";

/// Changes to that scanner, which between them launch every kernel. A volume of three voxels across has the rod
/// outside.
constexpr std::array<std::array<const char*, 5>, 12> kQuickScans = {{
    {"correction.rings.method=median", "correction.rings.limit=9", "correction.bin.rows=2",
     "volume.filters=median radius=1"},
    {"correction.scatter.amplitude=0.02", "correction.metal.enabled=true", "correction.metal.passes=1",
     "volume.water_per_mm=0.002"},
    {"geometry.beam=parallel", "detector.shape=flat", "volume.nz=1", "correction.lag.fast_share=0.05"},
    {"geometry.beam=fan", "recon.backprojector=fourier", "trajectory.step_deg=3",
     "correction.phase.delta_over_beta=1e5", "correction.phase.energy_kev=1"},
    {"recon.method=sirt", "recon.iterations=1", "volume.nx=3", "recon.axial_tolerance=0"},
    {kHelix, "recon.iterations=2", "recon.init=fbp", "recon.weighted=true"},
    {kHelix, "recon.iterations=1", "recon.init=fbp", "recon.rays=measured"},
    {kHelix, "recon.iterations=1", "recon.init=zero", "recon.projector=joseph"},
    {kHelix, "recon.iterations=1", "recon.init=zero", "recon.projector=siddon"},
    {kHelix, "recon.iterations=1", "recon.init=zero", "recon.projector=blob", "recon.method=sps"},
    {kHelix, "recon.iterations=1", "geometry.gantry_tilt_deg=3", "trajectory.step_deg=15", "recon.weighted=true"},
    {"geometry.laminography_deg=10", "detector.slant_deg=3", "trajectory.views=40"},
}};

/// Roughly a rod off the axis, in a falling flux, with a dead pixel and a zinger.
void expose(const Scanner& scanner, int64_t view, uint16_t* counts) {
  const int columns = scanner.detector.columns;
  const double center = 22 + 5 * std::cos(radians(scanner.trajectory.pose(view).angle_deg));
  for (int n = 0; n < columns * scanner.detector.rows; ++n) {
    const int row = n / columns;
    const double offset_mm = (n % columns - center) * pixel_width_at_axis_mm(scanner);
    const double chord_mm = 2 * std::sqrt(std::max(40 + row - offset_mm * offset_mm, 0.0));
    counts[n] = static_cast<uint16_t>((50000 - 20 * static_cast<double>(view)) * std::exp(-kPerMm * chord_mm));
  }
  counts[4 * columns + 20] = view % 2 == 0 ? 0 : 65000;
}

/// The slices, and then the display's corrected view, scaled to their order of size.
std::vector<float> results_of(const Scanner& scanner, Backend& backend) {
  Snapshot snapshot;
  SliceStore slices(scanner, backend, planned_slices(scanner));
  Reconstructor reconstructor(scanner, backend, {slices}, &snapshot);
  auto* counts =
      backend.allocate<uint16_t>(scanner.trajectory.views * scanner.detector.pixels(), Memory::host, "the quick check");
  backend.commit();
  reconstructor.begin_scan();
  for (int64_t view = 0; view < scanner.trajectory.views; ++view, counts += scanner.detector.pixels()) {
    expose(scanner, view, counts);
    reconstructor.add({.type = PixelType::u16, .index = view, .pixels = reinterpret_cast<std::byte*>(counts)});
  }
  reconstructor.finish(scanner.trajectory.views);
  if (!backend.error().empty())
    throw std::runtime_error("the GPU failed a quick check: " + std::string(backend.error()));
  std::vector<float> results(slices.voxels().begin(), slices.voxels().end());
  for (const float integral : snapshot.corrected.values) results.push_back(static_cast<float>(integral * kPerMm));
  return results;
}

}  // namespace

double percent_off_the_cpu(Backend& backend) {
  const auto cpu = make_cpu_backend(1);
  double worst = 0;
  for (const auto& changes : kQuickScans) {
    Settings settings = parse_settings(kScanner, "the quick check");
    for (const char* change : changes) {
      if (change != nullptr) apply_override(settings, change);
    }
    const Scanner scanner = resolve(settings);
    const std::vector<float> found = results_of(scanner, backend);
    const std::vector<float> expected = results_of(scanner, *cpu);
    double squares = 0;
    for (size_t n = 0; n < expected.size(); ++n) squares += std::pow(found[n] - expected[n], 2);
    const double percent = 100 * std::sqrt(squares / static_cast<double>(expected.size())) / kPerMm;
    if (std::isnan(percent)) return percent;
    worst = std::max(worst, percent);
  }
  return worst;
}

}  // namespace tomoloop
