#include "recon/kernels/shells.hpp"

#include <algorithm>

namespace tomoloop {

Shells plan_shells(const Scanner& scanner, bool round, double max_cells, ShellFit fit) {
  constexpr double kMaxVoxels = 4000;  // from the axis; more would overflow
  const Volume& volume = scanner.volume;
  const Detector& detector = scanner.detector;
  const double voxel = volume.voxel_mm;
  const double radius = volume_radius_mm(scanner);
  const Shells none{.radius_mm = static_cast<float>(radius)};
  if (scanner.recon.axial_tolerance == 0 || radius > kMaxVoxels * voxel) return none;
  Shells shells{.radius_mm = none.radius_mm,
                .thickness_mm = static_cast<float>(2 * radius),
                .first_i = static_cast<int>(std::lround(2 * volume.x_mm(0) / voxel)),
                .first_j = static_cast<int>(std::lround(2 * volume.y_mm(0) / voxel))};
  const auto [beam, sod, sdd] = scanner.geometry;
  if (beam != Beam::cone) return shells;

  const double pixel = pixel_width_at_axis_mm(scanner);
  const double nearest = min_source_distance_mm(scanner);
  const RowRange rows = fit == ShellFit::to_detector ? RowRange{0, detector.rows} : rows_in_use(scanner);
  const double outer_rows =
      std::max(detector.center_row - rows.first, rows.first + rows.count - 1 - detector.center_row) + 0.5;
  const double steepest = outer_rows * detector.pixel_height_mm / sdd;
  const double off_grid =
      std::hypot(volume.x_mm(0) - shells.first_i * voxel / 2, volume.y_mm(0) - shells.first_j * voxel / 2);
  const double half = std::min(scanner.recon.axial_tolerance * volume.slice_mm / steepest, nearest / 8) - off_grid;
  const int half_voxels =
      std::abs(shells.first_i + volume.nx) + std::abs(shells.first_j + volume.ny) + volume.nx + volume.ny;
  const double rounding = (half_voxels + 2.0) / Shells::kOne;  // of a cut's place, in shells
  const double thickness = (round ? half * (2 * nearest - half) / sod : 2 * half) / (1 + 2 * rounding);
  if (thickness < voxel * std::max(round ? 2.0 : 1.0, voxel / pixel / max_cells) ||
      nearest < 8 * std::max(pixel, voxel))
    return none;
  shells.thickness_mm = static_cast<float>(thickness);
  shells.per_half_voxel = static_cast<float>(Shells::kOne * voxel / 2 / thickness);
  shells.bend = round ? static_cast<float>(shells.per_half_voxel * voxel / 4 / sod) : 0;
  shells.max_shell = static_cast<int>(radius * (round ? 1 + radius / 2 / sod : 1) / thickness) + 2;
  if (fit == ShellFit::to_detector) return shells;
  // A round shell grows a little more than its thickness at the axis does.
  shells.full_height = static_cast<float>(steepest * nearest / volume.slice_mm * (round ? 0.9 : 1));
  shells.max_growth = static_cast<float>(nearest / 8 / half);
  return shells;
}

}  // namespace tomoloop
