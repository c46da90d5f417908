#include "calibration/tracks.hpp"

#include <algorithm>
#include <optional>

#include "calibration/images.hpp"
#include "calibration/views.hpp"
#include "recon/kernels/layout.hpp"

namespace tomoloop {
namespace {

/// The centroid of the sharpest peak over the line between its feet, which leaves a belt out. Nothing if it is under
/// `least`.
std::optional<double> middle_of_wire(std::span<const float> row, float least) {
  constexpr int kReach = 5;
  int top = 0;
  for (int column = kReach; column + kReach < std::ssize(row); ++column) {
    const float height = row[column] - std::max(row[column - kReach], row[column + kReach]);
    if (height > least) top = column;
    least = std::max(least, height);
  }
  if (top == 0) return std::nullopt;
  const auto above = [&](int n) {
    return row[top + n] - std::lerp(row[top - kReach], row[top + kReach], (n + kReach) / (2.0 * kReach));
  };
  double sum = 0;
  double moment = 0;
  for (int n = 1 - kReach; n < kReach; ++n) {
    const double weight = std::max(above(n) - above(0) / 10, 0.0);
    sum += weight;
    moment += weight * n;
  }
  return top + moment / sum;
}

/// The centroid of the part of a row that is above a quarter of its peak. Nothing if that part is faint, cut off or in
/// pieces.
std::optional<double> middle_of_rod(std::span<const float> row) {
  const float floor = quantile({row.begin(), row.end()}, 0.1);
  const float peak = std::ranges::max(row);
  if (peak - floor < std::max(12 * noise_of(row), 0.01F)) return std::nullopt;
  const float cut = floor + (peak - floor) / 4;
  if (const auto middle = middle_of_wire(row, std::max(0.3F * (peak - floor), 12 * noise_of(row)))) return middle;
  double sum = 0;
  double moment = 0;
  int pieces = 0;
  for (size_t column = 1; column < row.size(); ++column) {
    const double weight = std::max(row[column] - cut, 0.F);
    pieces +=
        weight > 0 && moment > 0 && row[column - 1] <= cut && static_cast<double>(column) - moment / sum > 3 ? 1 : 0;
    sum += weight;
    moment += weight * static_cast<double>(column);
  }
  if (pieces > 2 || row.front() > cut || row.back() > cut) return std::nullopt;
  return moment / sum;
}

}  // namespace

std::array<double, 2> land_point(const Scanner& scanner, Pose pose, const std::array<double, 3>& point_mm) {
  const Detector& detector = scanner.detector;
  const Geometry& geometry = scanner.geometry;
  const double t = radians(pose.angle_deg);
  double u = point_mm[0] * std::cos(t) + point_mm[1] * std::sin(t);
  double v = point_mm[2] - pose.z_mm;
  if (geometry.beam != Beam::parallel) {
    const double side = u;
    const double depth = geometry.source_to_axis_mm - point_mm[0] * std::sin(t) + point_mm[1] * std::cos(t);
    const double distance = scanner.curved() ? std::hypot(side, depth) : depth;
    u = geometry.source_to_detector_mm * (scanner.curved() ? std::atan2(side, depth) : side / distance);
    if (geometry.beam == Beam::cone) v *= geometry.source_to_detector_mm / distance;
  }
  const double tilt = radians(detector.tilt_deg);
  return {detector.axis_column + (u * std::cos(tilt) + v * std::sin(tilt)) / detector.pixel_width_mm,
          detector.center_row + (v * std::cos(tilt) - u * std::sin(tilt)) / detector.pixel_height_mm};
}

std::vector<Sighting> track_rod(const Job& job) {
  std::vector<Sighting> sightings;
  for_rolled_views(job, 1000, [&](int64_t /*index*/, Pose pose, const Image& view) {
    for (int row = 0; row < view.rows; row += groups_of(32, view.rows)) {
      if (const auto middle = middle_of_rod(view.row(row))) sightings.push_back({pose, *middle, 1.0 * row});
    }
  });
  return sightings;
}

void drop_outliers(std::vector<Sighting>& sightings, std::span<const double> residuals, size_t per_sighting) {
  std::vector<float> misses(sightings.size());
  for (size_t n = 0; n < residuals.size(); ++n)
    misses[n / per_sighting] = std::hypot(misses[n / per_sighting], static_cast<float>(residuals[n]));
  const float limit = 5 * median(misses);
  size_t kept = 0;
  for (size_t n = 0; n < misses.size(); ++n) {
    if (!(misses[n] > limit)) sightings[kept++] = sightings[n];
  }
  sightings.resize(kept);
}

Fit fit_rod(const Scanner& scanner, const std::vector<Sighting>& sightings, bool with_tilt) {
  const double middle_z = sightings[sightings.size() / 2].pose.z_mm;
  const double pixel_mm = pixel_width_at_axis_mm(scanner);
  const double row_mm = pixel_height_at_axis_mm(scanner);
  Scanner tried = scanner;
  const auto residuals_of = [&](std::span<const double> values, std::vector<double>& residuals) {
    tried.detector.axis_column = values[0];
    tried.detector.tilt_deg = values[1];
    for (const Sighting& seen : sightings) {
      const Pose pose = seen.pose;
      const auto at_height = [&](double z) {
        return land_point(tried, pose,
                          {values[2] + values[4] * (z - middle_z), values[3] + values[5] * (z - middle_z), z});
      };
      const auto low = at_height(pose.z_mm);
      const auto high = at_height(pose.z_mm + row_mm);
      residuals.push_back(low[0] + (seen.row - low[1]) * (high[0] - low[0]) / (high[1] - low[1]) - seen.column);
    }
  };
  const double lean = scanner.trajectory.helical() || scanner.detector.rows > 1 ? 1e-4 : 0;
  return fit({scanner.detector.axis_column, scanner.detector.tilt_deg, 0, 0, 0, 0},
             {0.01, with_tilt ? 0.01 : 0, pixel_mm / 100, pixel_mm / 100, lean, lean}, residuals_of,
             groups_of<size_t>(24, sightings.size()));
}

}  // namespace tomoloop
