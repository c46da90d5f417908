#include <algorithm>

#include "calibration/cylinder.hpp"
#include "calibration/fit.hpp"

namespace tomoloop {
namespace {

constexpr double kMaxCuppingPercent = 1;

struct MeasuredRay {
  double angle_deg;
  int column;
  double integral;
};

/// Up to 200 views' rays through the circle, but for those that graze it.
std::vector<MeasuredRay> rays_through(const Scanner& scanner, const Sinogram& sinogram, const Circle& circle) {
  std::vector<MeasuredRay> rays;
  const double within = circle.radius_mm - 1.5 * pixel_width_at_axis_mm(scanner);
  for (int line = 0; line < sinogram.lines.rows; line += groups_of(200, sinogram.lines.rows)) {
    const double angle = sinogram.angles_deg[line];
    for (int column = 0; column < sinogram.lines.columns; ++column) {
      if (std::abs(ray_distance_mm(scanner, angle, column, circle.x_mm, circle.y_mm)) < within)
        rays.push_back({angle, column, sinogram.lines.at(column, line)});
    }
  }
  return rays;
}

double chord_mm(const Scanner& scanner, const MeasuredRay& ray, const Circle& circle) {
  const double distance = ray_distance_mm(scanner, ray.angle_deg, ray.column, circle.x_mm, circle.y_mm);
  return 2 * std::sqrt(std::max(circle.radius_mm * circle.radius_mm - distance * distance, 0.0));
}

/// The cupping: how far the middle lies below the outer part, in % of the latter.
Figure cupping_of(const GridSlice& slice, const Circle& circle) {
  const Moments middle = slice.between(circle, 0, 0.25);
  const Moments outer = slice.between(circle, 0.75, 0.88);
  return {"cupping_percent", "Cupping, %", 100 * (1 - middle.mean() / outer.mean()),
          100 * std::hypot(middle.error_of_mean(), outer.error_of_mean()) / outer.mean()};
}

Image narrowed(const GridSlice& slice, const Circle& circle) {
  const auto outer = static_cast<float>(slice.between(circle, 0.75, 0.88).mean());
  Image image = smoothed(slice.image, true);
  for (float& value : image.values) value = std::clamp(value / outer, 0.92F, 1.08F);
  return image;
}

Curve profile_of(const std::string& name, const GridSlice& slice, const Circle& circle) {
  constexpr int kAnnuli = 24;
  Curve curve{name};
  const double outer = slice.between(circle, 0.75, 0.88).mean();
  const std::vector<Moments> annuli = slice.annuli(circle, circle.radius_mm / kAnnuli);
  for (int annulus = 1; annulus < kAnnuli - 2; ++annulus)
    curve.add((annulus + 0.5) * circle.radius_mm / kAnnuli, 100 * (annuli[annulus].mean() / outer - 1));
  return curve;
}

}  // namespace

void calibrate_water(const Job& job, Findings& findings) {
  Job raw = job;
  raw.scanner.correction.hardening = {};
  const Scanner& scanner = raw.scanner;
  Sinogram sinogram = central_sinogram(raw, 8);
  const GridSlice before = slice_of(raw, sinogram);
  findings.galleries.push_back({"The middle slice", {{"before", before.image}}});
  const Circle rough = find_cylinder(raw, before);
  const std::vector<MeasuredRay> rays = rays_through(scanner, sinogram, rough);
  const double longest = 2 * rough.radius_mm;
  const double highest = std::ranges::max(rays, {}, &MeasuredRay::integral).integral;
  // Fits the chord as a polynomial of the line integral, together with the cylinder's position and size.
  const auto residuals_of = [&](std::span<const double> at, std::vector<double>& residuals) {
    for (const MeasuredRay& ray : rays) {
      const double p = ray.integral / highest;
      residuals.push_back(p * (at[3] + p * (at[4] + p * at[5])) -
                          chord_mm(scanner, ray, {at[0], at[1], at[2]}) / longest);
    }
  };
  const double fine = before.grid.voxel_mm / 100;
  const Fit found =
      fit({rough.x_mm, rough.y_mm, rough.radius_mm, 1, 0, 0}, {fine, fine, fine, 1e-4, 1e-4, 1e-4}, residuals_of, 64);
  const Circle circle = {found.values[0], found.values[1], found.values[2]};
  const double linear = found.values[3];
  const Hardening hardening = {static_cast<float>(found.values[4] / linear / highest),
                               static_cast<float>(found.values[5] / linear / highest / highest),
                               static_cast<float>(highest)};
  Plot response{
      "Line integral against the length of water", "mm", "line integral", {{"measured"}, {"corrected"}}, true};
  for (const MeasuredRay& ray : rays) {
    response.curves[0].add(chord_mm(scanner, ray, circle), ray.integral);
    response.curves[1].add(chord_mm(scanner, ray, circle), hardening.undo(static_cast<float>(ray.integral)));
  }
  findings.plots.push_back(response);
  const std::vector<float> misses(found.residuals.begin(), found.residuals.end());
  if (!(linear > 0) || !(hardening.slope(hardening.limit) > 0) || !(found.rms < 0.01 + 1.5 * noise_of(misses)))
    throw UnfitData("The cylinder is not uniform. Scan one of water alone, with a thin wall and no bubbles.");

  for (float& value : sinogram.lines.values) value = hardening.undo(value);
  const GridSlice after = slice_of(raw, sinogram);
  findings.galleries.back() = {"The middle slice, within 8% of its outer part",
                               {{"before", narrowed(before, circle)}, {"after", narrowed(after, circle)}}};
  findings.plots.push_back({"Cupping",
                            "mm from the middle",
                            "% off the outer part",
                            {profile_of("before", before, circle), profile_of("after", after, circle)}});
  const Hardening& old = job.scanner.correction.hardening;
  const Moments water = after.between(circle, 0, 0.85);
  findings.propose("correction.beam_hardening.square", "Beam hardening: square", hardening.square,
                   found.uncertainties[4] / linear / highest, old.square);
  findings.propose("correction.beam_hardening.cube", "Beam hardening: cube", hardening.cube,
                   found.uncertainties[5] / linear / highest / highest, old.cube);
  findings.propose("correction.beam_hardening.limit", "The highest line integral", highest, NAN, NAN);
  findings.propose("volume.water_per_mm", "Water, 1/mm", water.mean(), water.error_of_mean(),
                   scanner.volume.water_per_mm > 0 ? scanner.volume.water_per_mm : NAN);
  Figure cupping = cupping_of(after, circle);
  cupping.before = cupping_of(before, circle).value;
  findings.figures.push_back(cupping);
  findings.figures.push_back({"diameter_mm", "Diameter, mm", 2 * circle.radius_mm, 2 * found.uncertainties[2]});
  if (!(std::abs(cupping.value) <= kMaxCuppingPercent + 2 * cupping.uncertainty))
    findings.faults.push_back(
        fmt::format("{:.1f}% of cupping is left. Look for scatter, or a thick wall.", cupping.value));
}

}  // namespace tomoloop
