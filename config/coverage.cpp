#include "config/coverage.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace tomoloop {

Scanner as_solved(Scanner scanner) {
  const Reshape reshape = std::exchange(scanner.correction.reshape, {});
  if (reshape.is_none()) return scanner;
  Detector& detector = scanner.detector;
  detector.columns = reshape.columns + 2 * reshape.extension;
  detector.rows = reshape.rows;
  detector.pixel_width_mm *= reshape.bin_columns;
  detector.pixel_height_mm *= reshape.bin_rows;
  detector.axis_column =
      (detector.axis_column - reshape.first_column + 0.5) / reshape.bin_columns - 0.5 + reshape.extension;
  detector.center_row = (detector.center_row - reshape.first_row + 0.5) / reshape.bin_rows - 0.5;
  return scanner;
}

double short_side_columns(const Detector& detector) {
  return std::min(detector.axis_column + 0.5, detector.columns - 0.5 - detector.axis_column);
}

double long_side_columns(const Detector& detector) { return detector.columns - short_side_columns(detector); }

double scan_range_deg(const Trajectory& trajectory) {
  return static_cast<double>(trajectory.views) * std::abs(trajectory.step_deg);
}

int whole_periods(const Trajectory& trajectory, double period_deg) {
  const double range = scan_range_deg(trajectory);
  const double periods = std::round(range / period_deg);
  const double excess = range - periods * period_deg;
  const double step = std::abs(trajectory.step_deg);
  return excess <= 1.5 * step && -excess <= 3.5 * step ? static_cast<int>(periods) : 0;
}

bool is_offset_scan(const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  const Trajectory& trajectory = scanner.trajectory;
  const bool full_turn = trajectory.helical() || whole_periods(trajectory, 360) > 0 || scan_range_deg(trajectory) > 360;
  const double offset = long_side_columns(detector) - detector.columns / 2.0;
  return full_turn && offset > std::max(1.0, 0.02 * detector.columns);
}

double common_radius_mm(const Scanner& scanner) { return ray_offset_mm(scanner, short_side_columns(scanner.detector)); }

double field_radius_mm(const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  return ray_offset_mm(scanner, is_offset_scan(scanner) ? long_side_columns(detector) : detector.columns / 2.0);
}

double volume_radius_mm(const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  const double corner = std::hypot(std::abs(volume.center_x_mm) + volume.nx * volume.voxel_mm / 2,
                                   std::abs(volume.center_y_mm) + volume.ny * volume.voxel_mm / 2);
  return volume.mask ? std::min(corner, common_radius_mm(scanner) + volume.voxel_mm) : corner;
}

double min_source_distance_mm(const Scanner& scanner) {
  return scanner.geometry.source_to_axis_mm - volume_radius_mm(scanner);
}

Interval axial_scale(const Scanner& scanner) {
  const Geometry& geometry = scanner.geometry;
  if (geometry.beam != Beam::cone) return {1, 1};
  const double radius = volume_radius_mm(scanner);
  return {(geometry.source_to_axis_mm - radius) / geometry.source_to_detector_mm,
          (geometry.source_to_axis_mm + radius) / geometry.source_to_detector_mm};
}

Interval reach_mm(const Scanner& scanner, RowRange rows) {
  const Detector& detector = scanner.detector;
  const double bottom = (rows.first - 0.5 - detector.center_row) * detector.pixel_height_mm;
  const double top = bottom + rows.count * detector.pixel_height_mm;
  const Interval scale = axial_scale(scanner);
  return {std::min(bottom * scale.low, bottom * scale.high), std::max(top * scale.low, top * scale.high)};
}

Interval reach_along_feed_mm(const Scanner& scanner) {
  const Interval reach = reach_mm(scanner, {0, scanner.detector.rows});
  return scanner.trajectory.slice_direction() > 0 ? reach : Interval{-reach.high, -reach.low};
}

RowRange rows_in_use(const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  const Volume& volume = scanner.volume;
  if (scanner.trajectory.helical()) return {0, detector.rows};
  constexpr double kSpareRows = 2;  // for interpolation
  const double bottom = volume.first_slice_mm - volume.slice_mm / 2 - scanner.trajectory.start_z_mm;
  const double top = bottom + static_cast<double>(volume.nz) * volume.slice_mm;
  const Interval scale = axial_scale(scanner);
  const auto row = [&](double v_mm, double spare) {
    const double nearest = std::round(v_mm / detector.pixel_height_mm + detector.center_row + spare);
    return static_cast<int>(std::clamp(nearest, 0.0, detector.rows - 1.0));
  };
  const int first = row(std::min(bottom / scale.low, bottom / scale.high), -kSpareRows);
  return {first, row(std::max(top / scale.low, top / scale.high), kSpareRows) - first + 1};
}

double pitch(const Scanner& scanner) {
  return std::abs(scanner.trajectory.feed_mm_per_turn) / (scanner.detector.rows * pixel_height_at_axis_mm(scanner));
}

bool needs_steady_table(const Scanner& scanner) {
  return !scanner.trajectory.helical() || (scanner.recon.iterative() && scanner.recon.subsets == 1);
}

std::string obstacle_to_fbp(const Scanner& scanner) {
  if (!scanner.trajectory.helical()) return "";
  if (pitch(scanner) > 2.001)
    return fmt::format("the pitch is {:.2f}, and above 2 no voxel is seen from all directions", pitch(scanner));
  const Volume& volume = scanner.volume;
  const double half_width_mm = (std::min(volume.nx, volume.ny) - 2) * volume.voxel_mm / 2;
  if (is_offset_scan(scanner) && !volume.mask && half_width_mm > common_radius_mm(scanner)) {
    return fmt::format(
        "the axis lies off centre, and a helix can be filtered only within the {:.4g} mm round it that every view sees "
        "(volume.mask)",
        common_radius_mm(scanner));
  }
  return "";
}

int64_t covered_slices(const Scanner& scanner, double first_slice_mm, double last_z_mm) {
  const double travel = scanner.trajectory.slice_direction() * (last_z_mm - first_slice_mm);
  const double last = (travel + reach_along_feed_mm(scanner).low) / scanner.volume.slice_mm;
  return static_cast<int64_t>(std::clamp(std::floor(last + 1e-6) + 1, 0.0, 1e18));
}

int64_t planned_slices(const Scanner& scanner) {
  if (!scanner.correction.reshape.is_none()) return planned_slices(as_solved(scanner));
  const Trajectory& trajectory = scanner.trajectory;
  const Volume& volume = scanner.volume;
  const int64_t all = volume.nz > 0 || trajectory.views == 0
                          ? volume.nz
                          : covered_slices(scanner, volume.first_slice_mm, trajectory.pose(trajectory.views - 1).z_mm);
  return std::max<int64_t>(std::min(all, volume.part.end) - volume.part.first, 0);
}

}  // namespace tomoloop
