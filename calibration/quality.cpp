#include <algorithm>
#include <complex>

#include "calibration/cylinder.hpp"

namespace tomoloop {
namespace {

/// The difference from the middle disc's mean, of the disc at the rim that differs most.
Figure uniformity_of(const GridSlice& slice, const Circle& circle) {
  const Moments middle = slice.between(circle, 0, 0.2);
  Figure worst{"uniformity_hu", "Uniformity: rim minus middle, HU"};
  for (const auto& [x, y] : {std::pair{0.68, 0.0}, {-0.68, 0.0}, {0.0, 0.68}, {0.0, -0.68}}) {
    const Moments rim = slice.between(
        {circle.x_mm + x * circle.radius_mm, circle.y_mm + y * circle.radius_mm, circle.radius_mm}, 0, 0.2);
    if (std::abs(rim.mean() - middle.mean()) < std::abs(worst.value)) continue;
    worst.value = rim.mean() - middle.mean();
    worst.uncertainty = std::hypot(rim.error_of_mean(), middle.error_of_mean());
  }
  return worst;
}

/// The strongest ring artefact: the highest mean round the axis over its neighbours', less three deviations of its
/// noise.
Figure rings_of(const GridSlice& slice, const Circle& circle, Findings& findings) {
  const double width_mm = slice.grid.voxel_mm;
  const std::vector<Moments> annuli =
      slice.annuli({0, 0, 0.88 * circle.radius_mm - std::hypot(circle.x_mm, circle.y_mm)}, width_mm);
  if (annuli.size() < 8) throw UnfitData("The cylinder lies too far from the axis to show rings. Centre it.");
  Image means;
  means.resize(static_cast<int>(annuli.size()), 1);
  std::ranges::transform(annuli, means.values.begin(),
                         [](const Moments& annulus) { return static_cast<float>(annulus.mean()); });
  const Image trend = local_medians(means);
  Figure strongest{"rings_hu", "The strongest ring, HU"};
  Curve curve{"mean round the axis"};
  for (size_t n = 2; n < annuli.size(); ++n) {
    const double height = means.values[n] - trend.values[n];
    curve.add((static_cast<double>(n) + 0.5) * width_mm, height);
    strongest.value = std::max(strongest.value, std::abs(height) - 3 * annuli[n].error_of_mean());
  }
  findings.plots.push_back({"Rings", "mm from the axis", "HU", {curve}});
  return strongest;
}

/// The frequency at which the MTF, from the cylinder's edge, has fallen to a half.
Figure resolution_of(const GridSlice& slice, const Circle& circle, Findings& findings) {
  constexpr int kBinsInVoxel = 4;
  const double bin_mm = slice.grid.voxel_mm / kBinsInVoxel;
  const double reach_mm = std::min(8 * slice.grid.voxel_mm, circle.radius_mm / 2);
  const std::vector<Moments> edge = slice.annuli({circle.x_mm, circle.y_mm, circle.radius_mm + reach_mm}, bin_mm);
  const auto response = [&](double per_mm) {
    std::complex<double> sum;
    for (auto n = static_cast<size_t>((circle.radius_mm - reach_mm) / bin_mm); n + 1 < edge.size(); ++n) {
      const double from_edge = static_cast<double>(n + 1) * bin_mm - circle.radius_mm;
      const double step = edge[n].count > 0 && edge[n + 1].count > 0 ? edge[n].mean() - edge[n + 1].mean() : 0;
      const double window = std::min(2 * (1 - std::abs(from_edge) / reach_mm), 1.0);
      sum += step * window * std::polar(1.0, 2 * std::numbers::pi * per_mm * from_edge);
    }
    return std::abs(sum);
  };
  Figure half{"resolution_per_mm", "Resolution: half modulation, line pairs/mm", NAN};
  Curve curve{"from the cylinder's edge"};
  for (int n = 0; n <= 80; ++n) {
    curve.add(n / 100.0 / slice.grid.voxel_mm, response(n / 100.0 / slice.grid.voxel_mm) / response(0));
    if (n > 0 && std::isnan(half.value) && curve.y[n] < 0.5)
      half.value = std::lerp(curve.x[n - 1], curve.x[n], (curve.y[n - 1] - 0.5) / (curve.y[n - 1] - curve.y[n]));
  }
  findings.plots.push_back({"Modulation transfer", "line pairs/mm", "modulation", {curve}});
  return half;
}

}  // namespace

void check_quality(const Job& job, Findings& findings) {
  const double water = job.scanner.volume.water_per_mm;
  if (water == 0) throw UnfitData("Water's value is not known. Calibrate water first, or set volume.water_per_mm.");
  GridSlice thick = slice_of(job, central_sinogram(job, 8));
  GridSlice thin = slice_of(job, central_sinogram(job, 1));
  findings.galleries.push_back({"The middle slice", {{"the mean of 8 rows", thick.image}}});
  const Circle circle = find_cylinder(job, thick);
  for (GridSlice* slice : {&thick, &thin}) {
    for (float& value : slice->image.values) value = static_cast<float>(1000 * (value / water - 1));
  }
  const Moments middle = thick.between(circle, 0, 0.4);
  const Moments grain = thin.between(circle, 0, 0.4);
  const float width = static_cast<float>(std::max(4 * middle.deviation(), 20.0));
  Image narrow = thick.image;
  for (float& value : narrow.values) value = std::clamp(value - static_cast<float>(middle.mean()), -width, width);
  findings.galleries.push_back({"Within the cylinder", {{fmt::format("{:.0f} HU either way", width), narrow}}});

  const auto judge = [&](Figure figure, double minimum, double maximum, double max_change) {
    if (job.previous.contains(figure.key)) figure.before = job.previous.at(figure.key);
    const double doubt = std::isnan(figure.uncertainty) ? 0 : 2 * figure.uncertainty;
    if (!(figure.value + doubt >= minimum && figure.value - doubt <= maximum)) {
      findings.faults.push_back(fmt::format("{}: {:.3g}, beyond the limit of {:g}.", figure.label, figure.value,
                                            figure.value > maximum ? maximum : minimum));
    } else if (std::abs(figure.value / figure.before - 1) > max_change) {
      findings.faults.push_back(
          fmt::format("{}: gone from {:.3g} to {:.3g}.", figure.label, figure.before, figure.value));
    }
    findings.figures.push_back(figure);
  };
  const QualityLimits& limits = job.scanner.quality;
  const double change = limits.change_percent / 100;
  judge({"water_hu", "Water, HU", middle.mean(), middle.error_of_mean()}, -limits.water_hu, limits.water_hu, HUGE_VAL);
  judge(uniformity_of(thick, circle), -limits.uniformity_hu, limits.uniformity_hu, HUGE_VAL);
  judge({"noise_hu", "Noise in one row's slice, HU", grain.deviation(), grain.deviation() / std::sqrt(2 * grain.count)},
        0, limits.noise_hu, change);
  judge(rings_of(thick, circle, findings), 0, limits.rings_hu, HUGE_VAL);
  judge(resolution_of(thick, circle, findings), limits.resolution_per_mm, HUGE_VAL, change);
}

}  // namespace tomoloop
