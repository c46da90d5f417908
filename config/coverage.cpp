#include "config/coverage.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace tomoloop {
namespace {

/// The reach of a beam that leans, within a radius.
Interval leaning(Interval reach, double lean_deg, double radius_mm) {
  const double secant = 1 / std::cos(radians(lean_deg));
  const double rise_mm = radius_mm * std::tan(radians(lean_deg));
  return {secant * reach.low - rise_mm, secant * reach.high + rise_mm};
}

/// As `reach_along_feed_mm`, if the beam did not lean.
Interval level_reach_along_feed_mm(const Scanner& scanner) {
  const Interval reach = reach_mm(scanner, {0, scanner.detector.rows});
  return scanner.trajectory.slice_direction() > 0 ? reach : Interval{-reach.high, -reach.low};
}

}  // namespace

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
  const Interval reach = level_reach_along_feed_mm(scanner);
  if (!scanner.poses.are_free()) return reach;
  return leaning(reach, scanner.poses.lean_deg + kLeanMarginDeg, volume_radius_mm(scanner));
}

Interval solved_heights_mm(const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  const double first_mm = volume.first_slice_mm - scanner.trajectory.start_z_mm;
  const Interval own = {first_mm, first_mm + static_cast<double>(volume.nz - 1) * volume.slice_mm};
  if (scanner.deviations.laminography_deg != 0) return own;
  const Interval level = reach_mm(scanner, {0, scanner.detector.rows});
  const double half_mm = std::max(level.high, -level.low);
  const double spare_mm = 8 * volume.slice_mm;
  const double field_mm = field_radius_mm(scanner);
  // Poses that are told may lean by any angle. A detector of few rows is not expected to lean far.
  double reach = std::min({half_mm + 0.6 * field_mm, std::max(half_mm, 1.25 * field_mm), 8 * half_mm + spare_mm});
  if (scanner.geometry.beam == Beam::fan) reach = half_mm;
  if (scanner.poses.lean_deg > 0)
    reach = leaning({0, half_mm}, scanner.poses.lean_deg + kLeanMarginDeg, volume_radius_mm(scanner)).high;
  return {std::min(own.low - spare_mm, -reach), std::max(own.high + spare_mm, reach)};
}

RowRange rows_in_use(const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  const Volume& volume = scanner.volume;
  if (scanner.trajectory.helical() || scanner.recon.rebinned() || scanner.poses.are_free()) return {0, detector.rows};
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
  return !scanner.trajectory.helical() ||
         (scanner.recon.iterative() && scanner.recon.subsets == 1 && !scanner.recon.rebinned());
}

double full_back_up_mm(const Scanner& scanner) {
  const double fan_deg = degrees(fan_angle_rad(scanner, scanner.detector.columns - 1) - fan_angle_rad(scanner, 0));
  return std::abs(scanner.trajectory.feed_mm_per_turn) * ((is_offset_scan(scanner) ? 360 : 180) + fan_deg) / 360;
}

/// Iterations on measured rays are scheduled by view number, and could wait for such views only by always lagging more.
double usable_back_up_mm(const Scanner& scanner) {
  const bool by_position = scanner.recon.rebinned() || !scanner.recon.iterative();
  return std::max(scanner.trajectory.table_tolerance_mm, by_position ? full_back_up_mm(scanner) : 0);
}

std::string obstacle_to_fbp(const Scanner& scanner) {
  if (!scanner.trajectory.helical()) return "";
  if (scanner.poses.are_free()) return "the helix has free poses";
  if (pitch(scanner) > 2.001)
    return fmt::format("the pitch is {:.2f}, and above 2 no voxel is seen from all directions", pitch(scanner));
  const Volume& volume = scanner.volume;
  const double half_width_mm = (std::min(volume.nx, volume.ny) - 2) * volume.voxel_mm / 2;
  if (is_offset_scan(scanner) && !filters_long_side(scanner) && !volume.mask &&
      half_width_mm > common_radius_mm(scanner)) {
    return fmt::format(
        "the axis lies off centre, and a helix can be filtered only within the {:.4g} mm round it that every view sees "
        "(volume.mask)",
        common_radius_mm(scanner));
  }
  return "";
}

std::string obstacle_to_gridding(const Scanner& scanner) {
  if (scanner.trajectory.helical()) return "the scan is a helix";
  if (scanner.geometry.beam == Beam::cone) return "the beam is a cone";
  const Volume& volume = scanner.volume;
  if (std::hypot(volume.nx, volume.ny) * volume.voxel_mm > 65000 * pixel_width_at_axis_mm(scanner))
    return "the volume is over 65000 pixels across";
  if (scanner.trajectory.views > 1'000'000) return "the scan has over a million views";
  if (scanner.geometry.beam == Beam::parallel) return "";
  if (is_offset_scan(scanner)) return "the fan's axis lies far off the detector's middle";
  return scan_range_deg(scanner.trajectory) > 450 ? "the fan makes more than a turn and a quarter" : "";
}

std::array<double, 2> phase_reach_pixels(const Scanner& scanner) {
  constexpr double kWavelengthAtOneKevMm = 1.239842e-6;
  const Phase& phase = scanner.correction.phase;
  const double square_mm =
      phase.delta_over_beta * kWavelengthAtOneKevMm / phase.energy_kev * phase.distance_mm / (4 * std::numbers::pi);
  // A divergent beam shortens the distance by its magnification, and enlarges the fringes by it.
  const auto reach = [&](double pixel_mm, double at_axis_mm) { return std::sqrt(square_mm / (pixel_mm * at_axis_mm)); };
  return {reach(scanner.detector.pixel_width_mm, pixel_width_at_axis_mm(scanner)),
          reach(scanner.detector.pixel_height_mm, pixel_height_at_axis_mm(scanner))};
}

std::string obstacle_to_rebinning(const Scanner& scanner) {
  if (scanner.poses.are_free()) return "the poses are free";
  if (!scanner.trajectory.helical() && whole_periods(scanner.trajectory, 360) != 1)
    return "the scan is neither a helix nor one whole turn";
  if (pitch(scanner) > 2.001) return fmt::format("the pitch is {:.2f}, and the limit is 2", pitch(scanner));
  if (const double step_deg = std::abs(scanner.trajectory.step_deg); step_deg > 20)
    return fmt::format("the views are {:.3g} degrees apart, and the limit is 20", step_deg);
  // The rays fill the whole field at the voxels' spacing, however few voxels there are.
  constexpr double kMaxRaysPerPixel = 4;
  const double pixel_mm = pixel_width_at_axis_mm(scanner);
  if (pixel_mm > kMaxRaysPerPixel * 1.001 * scanner.volume.voxel_mm)
    return fmt::format("the voxels are under a quarter of a pixel, which is {:.4g} mm at the axis", pixel_mm);
  const double row_mm = pixel_height_at_axis_mm(scanner);
  if (row_mm > kMaxRaysPerPixel * 1.001 * scanner.volume.slice_mm)
    return fmt::format("the slices are under a quarter of a row, which is {:.4g} mm at the axis", row_mm);
  if (scanner.volume.slice_mm > scanner.detector.rows * row_mm * 1.001)
    return fmt::format("the slices are thicker than the beam, which is {:.4g} mm at the axis",
                       scanner.detector.rows * row_mm);
  return "";
}

/// At the volume's rim a direction spans most of a voxel, or one and a half if iterations follow and take the streaks
/// away. A zoom needs more than that, for the streaks from outside it.
int count_directions(const Scanner& scanner) {
  if (scanner.recon.directions > 0) return std::max(scanner.recon.directions, 2);
  const Volume& volume = scanner.volume;
  const double rim_mm = std::max(volume_radius_mm(scanner) / std::numbers::sqrt2, field_radius_mm(scanner) / 2);
  const double wanted = (scanner.recon.iterative() ? 2 : 4) * rim_mm / volume.voxel_mm;
  const double measured = scanner.trajectory.views_per_turn() / 2;
  return std::max(2, static_cast<int>(std::lround(wanted > 0.9 * measured ? measured : wanted)));
}

bool filters_long_side(const Scanner& scanner) {
  return is_offset_scan(scanner) &&
         (!scanner.trajectory.helical() || (scanner.recon.rebinned() && pitch(scanner) <= 1.001));
}

bool holds_circle(const Scanner& scanner, double radius_mm) {
  const Volume& volume = scanner.volume;
  const double to_side_mm = std::min(volume.nx * volume.voxel_mm / 2 - std::abs(volume.center_x_mm),
                                     volume.ny * volume.voxel_mm / 2 - std::abs(volume.center_y_mm));
  return std::min(to_side_mm, volume.mask ? common_radius_mm(scanner) : HUGE_VAL) + volume.voxel_mm >= radius_mm;
}

double surround_radius_mm(const Scanner& scanner) {
  if (!scanner.recon.iterative() || scanner.poses.are_free()) return 0;
  Scanner rebinned = scanner;  // a helix's surround is made from rebinned rays in any case
  rebinned.recon.rays = Rays::rebinned;
  const double radius_mm = filters_long_side(rebinned) ? field_radius_mm(scanner) : common_radius_mm(scanner);
  return obstacle_to_fbp(rebinned).empty() && !holds_circle(scanner, radius_mm) ? radius_mm : 0;
}

bool reaches_cone_ends(const Scanner& scanner) {
  const RowRange rows = rows_in_use(scanner);
  if (scanner.trajectory.helical() || (rows.first > 0 && rows.first + rows.count < scanner.detector.rows)) return false;
  const Interval reach = reach_mm(scanner, rows);
  const Interval scale = axial_scale(scanner);
  return std::max(reach.high, -reach.low) * (1 - scale.low / scale.high) > 2 * scanner.volume.slice_mm;
}

double solved_radius_mm(const Scanner& scanner) {
  return std::max(volume_radius_mm(scanner), surround_radius_mm(scanner));
}

Interval covering_travel_mm(const Scanner& scanner) {
  if (scanner.poses.are_free()) {
    const Volume& volume = scanner.volume;
    const double side_mm = std::max(volume.nx * volume.voxel_mm / 2 + std::abs(volume.center_x_mm),
                                    volume.ny * volume.voxel_mm / 2 + std::abs(volume.center_y_mm));
    return leaning(level_reach_along_feed_mm(scanner), scanner.poses.lean_deg,
                   std::min(side_mm, field_radius_mm(scanner)));
  }
  const Interval reach = reach_along_feed_mm(scanner);
  if (!scanner.recon.rebinned()) return reach;
  // At a low pitch, a whole turn of the views that see a slice is enough.
  const double half_turn_mm = std::abs(scanner.trajectory.feed_mm_per_turn) / 2;
  const double middle_mm = (reach.low + reach.high) / 2;
  return {std::max(reach.low, middle_mm - half_turn_mm), std::min(reach.high, middle_mm + half_turn_mm)};
}

int64_t covered_slices(const Scanner& scanner, double first_slice_mm, double last_z_mm) {
  const double travel = scanner.trajectory.slice_direction() * (last_z_mm - first_slice_mm);
  const double last = (travel + covering_travel_mm(scanner).low) / scanner.volume.slice_mm;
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
