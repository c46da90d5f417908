#include "calibration/cylinder.hpp"

#include <algorithm>

#include "recon/snapshot/trial_slice.hpp"

namespace tomoloop {
namespace {

template <class Visit>
void for_voxels(const GridSlice& slice, const Circle& circle, Visit visit) {
  for (int y = 0; y < slice.grid.ny; ++y) {
    for (int x = 0; x < slice.grid.nx; ++x)
      visit(std::hypot(slice.grid.x_mm(x) - circle.x_mm, slice.grid.y_mm(y) - circle.y_mm), slice.image.at(x, y));
  }
}

}  // namespace

Moments GridSlice::between(const Circle& circle, double inner, double outer) const {
  Moments moments;
  for_voxels(*this, circle, [&](double distance, float value) {
    if (distance >= inner * circle.radius_mm && distance <= outer * circle.radius_mm) moments.add(value);
  });
  return moments;
}

std::vector<Moments> GridSlice::annuli(const Circle& circle, double width_mm) const {
  std::vector<Moments> all(static_cast<size_t>(std::max(circle.radius_mm / width_mm, 0.0)));
  for_voxels(*this, circle, [&](double distance, float value) {
    if (const auto annulus = static_cast<size_t>(distance / width_mm); annulus < all.size()) all[annulus].add(value);
  });
  return all;
}

Sinogram central_sinogram(const Job& job, int rows) {
  const int64_t views = views_in_a_sweep(job);
  const int64_t step = std::max<int64_t>(groups_of<int64_t>(4096, views), 1);
  Sinogram sinogram = start_sinogram(job, step);
  for_each_view(job.scanner, job.scan, views, step, [&](int64_t /*index*/, Pose pose, const Image& view) {
    add_line(sinogram, pose.angle_deg, view, central_rows(job.scanner.detector, rows));
  });
  return sinogram;
}

GridSlice slice_of(const Job& job, const Sinogram& sinogram) {
  Scanner whole = job.scanner;
  const double pixel_mm = pixel_width_at_axis_mm(whole);
  const int side = std::max(static_cast<int>(2 * field_radius_mm(whole) / pixel_mm), 1);
  whole.volume = {.nx = side, .ny = side, .voxel_mm = pixel_mm, .mask = true};
  const Scanner trial = trial_scanner(whole, sinogram, 1024);
  return {trial.volume, trial_slice(trial, sinogram)};
}

Circle find_cylinder(const Job& job, const GridSlice& slice) {
  const Image calm = smoothed(smoothed(slice.image, true), true);
  const float high = quantile(calm.values, 0.99);
  std::vector<float> inside;
  std::ranges::copy_if(calm.values, std::back_inserter(inside), [&](float value) { return value > high / 2; });
  const float half = median(inside) / 2;
  const auto found = patches(calm, [&](float value) { return value > half; });
  const auto largest = std::ranges::max_element(found, {}, &std::vector<int>::size);
  if (largest == found.end() || largest->size() < 300 || !(2 * half > 3 * noise_of(calm.values)))
    throw UnfitData("No cylinder was found. Stand one in the beam that is at least 20 pixels wide.");
  Moments x_mm;
  Moments y_mm;
  for (const int place : *largest) {
    const int row = place / calm.columns;
    x_mm.add(slice.grid.x_mm(place % calm.columns));
    y_mm.add(slice.grid.y_mm(row));
  }
  const Circle circle = {x_mm.mean(), y_mm.mean(), slice.grid.voxel_mm * std::sqrt(x_mm.count / std::numbers::pi)};
  if (std::hypot(circle.x_mm, circle.y_mm) + circle.radius_mm > 0.97 * field_radius_mm(job.scanner))
    throw UnfitData("The cylinder does not lie wholly in the field of view. Centre it, or take a thinner one.");
  // Among all shapes of its area, a disc has the smallest spread: half its radius each way.
  const double spread = std::max(x_mm.deviation(), y_mm.deviation()) / (circle.radius_mm / 2);
  if (spread > 1.02 || static_cast<double>(inside.size()) > 1.1 * x_mm.count)
    throw UnfitData(
        "What is in the beam is not one full, round cylinder. Scan that alone, and calibrate the axis first.");
  return circle;
}

double ray_distance_mm(const Scanner& scanner, double angle_deg, double column, double x_mm, double y_mm) {
  const double fan = fan_angle_rad(scanner, column);
  const double offset = scanner.geometry.beam == Beam::parallel
                            ? (column - scanner.detector.axis_column) * scanner.detector.pixel_width_mm
                            : scanner.geometry.source_to_axis_mm * std::sin(fan);
  return offset - x_mm * std::cos(radians(angle_deg) - fan) - y_mm * std::sin(radians(angle_deg) - fan);
}

}  // namespace tomoloop
