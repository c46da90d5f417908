#include "calibration/beads/bead_model.hpp"

#include <algorithm>

#include "config/poses/orbit.hpp"
#include "recon/kernels/layout.hpp"

namespace tomoloop {

void BeadModel::add_misses(std::span<const double> values, std::span<const Sighting> sightings, const Wobble& wobble,
                           std::vector<double>& misses) const {
  Scanner tried = scanner_;
  Detector& detector = tried.detector;
  tried.geometry = {Beam::cone, values[kToAxis], values[kToDetector]};
  detector.axis_column = values[kColumn];
  detector.center_row = values[kRow];
  tried.deviations.slant_deg = values[kSlant];
  tried.deviations.tip_deg = values[kTip];
  tried.deviations.wobble = wobble;
  const Orbit orbit(tried);
  const double cosine = std::cos(radians(values[kTilt]));
  const double sine = std::sin(radians(values[kTilt]));
  const double aspect = detector.pixel_height_mm / detector.pixel_width_mm;
  const double rise = spacing_mm_ / std::hypot(1, values[kLeanX], values[kLeanY]);
  PixelFinder<double> finder;
  int64_t view = -1;
  for (const Sighting& seen : sightings) {
    if (seen.view != view)
      finder = PixelFinder<double>::of(orbit.optics().rays(orbit.at(seen.pose.angle_deg, seen.view)));
    view = seen.view;
    const double height = rise * seen.bead;
    const auto landed = finder.at({values[kX] + values[kLeanX] * height, values[kY] + values[kLeanY] * height,
                                   values[kZ] + height - values[kFeedScale] * (seen.pose.z_mm - first_z_mm_)});
    const double u = landed.column - detector.axis_column;
    const double v = landed.row - detector.center_row;
    misses.insert(misses.end(), {detector.axis_column + u * cosine + v * sine * aspect - seen.column,
                                 detector.center_row + v * cosine - u * sine / aspect - seen.row});
  }
}

std::vector<double> BeadModel::steps(std::span<const double> values, Freedom freedom) const {
  std::vector<double> steps(kUnknowns, 0.01);
  steps[kToAxis] = values[kToAxis] / 1e4;
  steps[kToDetector] = values[kToDetector] / 1e4;
  steps[kTilt] = 0.001;
  steps[kFeedScale] = scanner_.trajectory.helical() ? 1e-5 : 0;
  steps[kSlant] = steps[kTip] = freedom == Freedom::slanted ? 0.01 : 0;
  steps[kX] = steps[kY] = steps[kZ] = pixel_width_at_axis_mm(scanner_) / 10;
  steps[kLeanX] = steps[kLeanY] = 1e-4;
  if (freedom == Freedom::none) std::fill_n(steps.begin(), kX, 0);
  return steps;
}

Fit BeadModel::fit_with(const Wobble& wobble, std::span<const Sighting> sightings, const std::vector<double>& start,
                        Freedom freedom) const {
  return fit(
      start, steps(start, freedom),
      [&](std::span<const double> values, std::vector<double>& misses) {
        add_misses(values, sightings, wobble, misses);
      },
      2 * groups_of<size_t>(24, sightings.size()));
}

}  // namespace tomoloop
