#include "config/poses/free_poses.hpp"

#include <utility>

#include "config/coverage.hpp"
#include "config/frame.hpp"
#include "config/poses/orbit_fit.hpp"
#include "config/quantile.hpp"

namespace tomoloop {

std::string_view obstacle_to_free_poses(const Scanner& scanner) noexcept {
  if (scanner.trajectory.helical() && !scanner.recon.iterative())
    return R"(FBP of a helix needs poses near the upright orbit. Set recon.method to "sirt")";
  if (scanner.correction.metal.enabled)
    return "the correction of metal needs poses near the upright orbit. Set correction.metal.enabled to false";
  return "";
}

bool outresolves_pixels(const Scanner& solved) noexcept {
  constexpr double kFiner = 0.85;
  return solved.volume.voxel_mm < kFiner * pixel_width_at_axis_mm(solved) ||
         solved.volume.slice_mm < kFiner * pixel_height_at_axis_mm(solved);
}

PoseNeeds pose_needs(const Scanner& scanner, std::span<const ViewGeometry> told) {
  constexpr int64_t kPlannedViews = 720;
  const OrbitFitter fitter(as_solved(scanner));
  const ToldPoses poses(scanner);
  PoseNeeds needs;
  std::vector<double> leans_deg;
  for (int64_t view = 0; view < (told.empty() ? kPlannedViews : std::ssize(told)); ++view) {
    const double angle_deg = 360.0 * static_cast<double>(view) / kPlannedViews;
    const std::optional<ToldPoses::Placed> placed =
        told.empty() ? ToldPoses::Placed{{angle_deg}, fitter.orbit().at(angle_deg, view)}
                     : poses.place(told[view], view, {kNotTold, kNotTold});
    if (!placed) continue;
    const OrbitFit fit = fitter.fit(placed->geometry, placed->pose.angle_deg);
    needs.far_share += fit.is_near ? 0 : 1;
    needs.spot_share += fit.moves_spot ? 1 : 0;
    needs.steep_share += fitter.orbit().optics().is_steep(placed->geometry) ? 1 : 0;
    leans_deg.push_back(fitter.orbit().optics().lean_deg(placed->geometry));
  }
  if (leans_deg.empty()) return {};
  const auto views = static_cast<double>(leans_deg.size());
  return {needs.far_share / views, needs.spot_share / views, quantile(std::span(leans_deg), 0.99),
          needs.steep_share / views};
}

Scanner with_free_poses(Scanner scanner, double lean_deg, bool planned) {
  const auto first_covered_mm = [&] {
    const Trajectory& plan = scanner.trajectory;
    return plan.start_z_mm + plan.slice_direction() * covering_travel_mm(as_solved(scanner)).high;
  };
  Volume& volume = scanner.volume;
  const bool starts_by_default = volume.first_slice_follows_table && volume.first_slice_mm == first_covered_mm();

  scanner.poses.mode = PoseMode::free;
  // In whole degrees, so that a stream's first pose gives the plan that all of a file's do.
  if ((scanner.trajectory.helical() || planned) && scanner.poses.lean_deg == 0)
    scanner.poses.lean_deg = std::min(std::ceil(lean_deg + 0.3), kMaxLeanDeg);
  Recon& recon = scanner.recon;
  recon.free.is_in_use = true;
  recon.penalty = recon.free.penalty;
  recon.rays = Rays::measured;
  recon.projector = Projector::distance_driven;
  recon.backprojector = LastStep::direct;
  recon.iterations = recon.free.iterations;
  recon.subsets = recon.free.subsets;
  recon.init = recon.free.init = scanner.trajectory.helical() ? Start::zero : recon.free.init;
  if (starts_by_default) volume.first_slice_mm = first_covered_mm();
  return scanner;
}

double crossed_radius_mm(const Scanner& solved) {
  const double field_mm = solved.volume.mask ? common_radius_mm(solved) : field_radius_mm(solved);
  const double rise = std::sin(radians(std::abs(solved.deviations.laminography_deg)));
  if (rise == 0 || solved.volume.mask) return field_mm;
  // The rows are spread out over the plate, as far as its thickness lets them.
  const double height_mm = solved.detector.rows * pixel_height_at_axis_mm(solved);
  const double thickness_mm = static_cast<double>(solved.volume.nz) * solved.volume.slice_mm;
  return std::max(field_mm, std::min(std::hypot(field_mm, (height_mm + thickness_mm) / 2 / rise), 2 * field_mm));
}

Scanner with_margin(Scanner solved) {
  if (!solved.poses.are_free() || !solved.recon.iterative() || !solved.recon.free.margin) return solved;
  const double radius_mm = crossed_radius_mm(solved);
  Volume& volume = solved.volume;
  const int widest = std::max({volume.nx, volume.ny, 128});
  const auto margin = [&](int count, double center_mm) {
    const double lacking = (radius_mm + std::abs(center_mm)) / volume.voxel_mm - count / 2.0;
    return lacking <= 1 ? 0 : static_cast<int>(std::min(std::ceil(lacking), (3 * widest - count) / 2.0));
  };
  volume.margin_x = margin(volume.nx, volume.center_x_mm);
  volume.margin_y = margin(volume.ny, volume.center_y_mm);
  volume.nx += 2 * volume.margin_x;
  volume.ny += 2 * volume.margin_y;
  return solved;
}

Scanner without_margin(Scanner scanner) {
  Volume& volume = scanner.volume;
  volume.nx -= 2 * std::exchange(volume.margin_x, 0);
  volume.ny -= 2 * std::exchange(volume.margin_y, 0);
  return scanner;
}

}  // namespace tomoloop
