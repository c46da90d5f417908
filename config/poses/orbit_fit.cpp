#include "config/poses/orbit_fit.hpp"

#include <cstdlib>

#include "config/coverage.hpp"

namespace tomoloop {
namespace {

constexpr double kRoundingPixels = 0.004;  // poses that were stored as floats stay below it
constexpr double kMaxParallaxVoxels = 0.25;

/// Whether the detector faces the axis, and the source stands a little beside its normal.
bool has_moved_spot(const ViewGeometry& view, const Optics& optics) {
  const Detector& detector = optics.detector();
  const Surface<double> grid = optics.rays(view).grid;
  const Vec3<double> point = grid.point(detector.axis_column, detector.center_row);
  const Vec3<double> normal = grid.tangent(grid.arc(detector.axis_column)).cross(grid.row).unit();
  const double beside_mm = (view.source - point).across(normal).length();
  const double astray_mm = std::hypot(point.cross(normal).z, normal.z * optics.geometry().source_to_detector_mm);
  const double pixels = beside_mm / std::max(detector.pixel_width_mm, detector.pixel_height_mm);
  return optics.geometry().beam != Beam::parallel && pixels > 0.02 && pixels < 4 && astray_mm < 0.3 * beside_mm;
}

}  // namespace

OrbitFitter::OrbitFitter(const Scanner& solved)
    : orbit_(solved),
      radius_mm_(std::min(volume_radius_mm(solved), field_radius_mm(solved))),
      height_mm_(std::max(solved.detector.center_row, solved.detector.rows - 1 - solved.detector.center_row) *
                 pixel_height_at_axis_mm(solved)),
      voxel_mm_(solved.volume.voxel_mm),
      slice_mm_(solved.volume.slice_mm),
      lift_mm_(solved.trajectory.helical() ? solved.trajectory.table_tolerance_mm / 4 : 0) {}

Surface<double> OrbitFitter::upright_grid(double angle_deg) const noexcept {
  return orbit_.optics().rays_near(orbit_.upright(angle_deg), {}).grid;
}

OrbitFit OrbitFitter::fit(const ViewGeometry& view, double angle_deg) const noexcept {
  const Optics& optics = orbit_.optics();
  const auto [beam, sod, sdd] = optics.geometry();
  const Vec3<double> source = beam == Beam::parallel ? view.source.unit() * -1 : view.source;
  const double from_axis = std::hypot(source.x, source.y);
  OrbitFit fit;
  fit.to_upright = {std::remainder(degrees(std::atan2(source.x, -source.y)) - angle_deg, 360),
                    beam == Beam::cone ? std::clamp(source.z, -lift_mm_, lift_mm_) : 0};
  double parallax = std::abs(source.z) / from_axis * radius_mm_ / slice_mm_;
  if (beam != Beam::parallel) {
    const double outward = std::abs(from_axis - sod) * radius_mm_ / (sod * sod);
    const double upward = std::abs(source.z - fit.to_upright.z_mm) * radius_mm_ / sod + outward * height_mm_;
    parallax = std::max(outward * radius_mm_ / 2 / voxel_mm_, beam == Beam::cone ? upward / slice_mm_ : 0);
  }

  // Where the upright detector reaches beyond the real one, the edge is repeated. A mirror image loses nothing.
  const Detector& detector = optics.detector();
  const Surface<double> grid = upright_grid(angle_deg + fit.to_upright.angle_deg);
  const auto finder = PixelFinder<double>::of(optics.rays(lowered(view, beam, fit.to_upright.z_mm)));
  const auto overlaps = [](double found, double wanted, int count) {
    return std::min(std::abs(found - wanted), std::abs(count - 1 - found - wanted)) <= std::max(0.06 * count, 2.0);
  };
  for (int n = 0; n < 9; ++n) {
    const std::div_t place = std::div(n, 3);
    const double column = place.rem * grid.middle_column;
    const double row = place.quot * grid.middle_row;
    const auto found = finder.at(grid.point(column, row));
    fit.is_near =
        fit.is_near && overlaps(found.column, column, detector.columns) && overlaps(found.row, row, detector.rows);
    fit.shift_pixels = std::max({fit.shift_pixels, std::abs(found.column - column), std::abs(found.row - row)});
  }
  fit.is_near = fit.is_near && parallax <= kMaxParallaxVoxels;
  const double moved =
      std::abs(radians(fit.to_upright.angle_deg)) * radius_mm_ / voxel_mm_ + std::abs(fit.to_upright.z_mm) / slice_mm_;
  fit.is_ideal = fit.is_near && std::max({fit.shift_pixels, parallax, moved}) < kRoundingPixels;
  fit.moves_spot = has_moved_spot(view, optics);
  return fit.is_ideal ? OrbitFit() : fit;
}

ToldPoses::ToldPoses(const Scanner& scanner)
    : optics_(scanner),
      reshape_(scanner.correction.reshape),
      plan_(scanner.trajectory),
      axis_(scanner.poses.axis),
      row_mm_(pixel_height_at_axis_mm(scanner)) {}

std::optional<ToldPoses::Placed> ToldPoses::place(const ViewGeometry& as_sent, int64_t view, Pose told) const noexcept {
  const ViewGeometry geometry = after_flips(as_sent, optics_.detector());
  if (!optics_.is_sound(geometry)) return std::nullopt;
  const Pose planned = plan_.pose(view);
  const Pose found = optics_.place_of(geometry, axis_);
  Pose pose = {planned.angle_deg + std::remainder(found.angle_deg - planned.angle_deg, 360), found.z_mm};
  const double rounding_deg = degrees(kRoundingPixels / 2 / optics_.detector().columns);
  for (const Pose exact : {planned, told}) {
    if (std::abs(std::remainder(found.angle_deg - exact.angle_deg, 360)) < rounding_deg)
      pose.angle_deg = exact.angle_deg;
    if (std::abs(found.z_mm - exact.z_mm) < kRoundingPixels / 4 * row_mm_) pose.z_mm = exact.z_mm;
  }
  if (!plan_.helical()) pose.z_mm = planned.z_mm;
  return Placed{pose, lowered(as_solved(geometry, optics_, reshape_), optics_.geometry().beam, pose.z_mm)};
}

}  // namespace tomoloop
