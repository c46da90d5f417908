#include <algorithm>
#include <optional>

#include "calibration/cylinder.hpp"
#include "calibration/fit.hpp"

namespace tomoloop {
namespace {

/// The columns between which a line stands above `share` of its peak, by linear interpolation.
std::optional<Interval> shadow_in(std::span<const float> line, float share) {
  const float peak = quantile({line.begin(), line.end()}, 0.99);
  const float cut = share * peak;
  const auto is_above = [&](float value) { return value > cut; };
  if (peak < std::max(20 * noise_of(line), 0.02F) || is_above(line.front()) || is_above(line.back()))
    return std::nullopt;
  const auto first = std::ranges::find_if(line, is_above) - line.begin();
  const auto last = line.rend() - 1 - std::find_if(line.rbegin(), line.rend(), is_above);
  return Interval{static_cast<double>(first) - (line[first] - cut) / (line[first] - line[first - 1]),
                  static_cast<double>(last) + (line[last] - cut) / (line[last] - line[last + 1])};
}

/// Tadepalli 7.2.8: a plate's edges lie where half of what it absorbs is absorbed.
void scale_on_the_detector(const Job& job, const Sinogram& sinogram, Findings& findings) {
  Moments widths;
  for (int line = 0; line < sinogram.lines.rows; ++line) {
    std::vector<float> absorbed(sinogram.lines.columns);
    std::ranges::transform(sinogram.lines.row(line), absorbed.begin(),
                           [](float integral) { return 1 - std::exp(-integral); });
    if (const auto shadow = shadow_in(absorbed, 0.5F)) widths.add(shadow->high - shadow->low);
  }
  if (2 * widths.count <= sinogram.lines.rows || widths.deviation() > 1)
    throw UnfitData("No plate was found. Fix one on the detector, across its middle rows, with air on both sides.");
  const Detector& detector = job.scanner.detector;
  const double pixel_mm = job.size_mm / widths.mean();
  constexpr double kEdgePixels = 0.1;  // what interpolation can be off by, however little noise there is
  const double uncertainty = pixel_mm * kEdgePixels / widths.mean();
  findings.propose("detector.pixel_width_mm", "Pixel width, mm", pixel_mm, uncertainty, detector.pixel_width_mm);
  findings.propose("detector.pixel_height_mm", "Pixel height, in proportion, mm",
                   detector.pixel_height_mm * pixel_mm / detector.pixel_width_mm, NAN, detector.pixel_height_mm);
}

/// The mean half chord of a circle, over the rays within a strip `width` wide.
double mean_half_chord(double distance, double radius, double width) {
  const auto area_to = [&](double edge) {
    const double s = std::clamp(edge / radius, -1.0, 1.0);
    return radius * radius * (s * std::sqrt(1 - s * s) + std::asin(s)) / 2;
  };
  return (area_to(distance + width / 2) - area_to(distance - width / 2)) / width;
}

/// Fits the cylinder's radius, in the scanner file's millimetres. The whole profile is fitted, with beam hardening and
/// the pixels' blur.
Fit fit_pin(const Job& job, const Sinogram& sinogram, const Circle& rough, Findings& findings) {
  const Scanner& scanner = job.scanner;
  const double pixel_mm = pixel_width_at_axis_mm(scanner);
  const auto for_rays = [&](std::span<const double> at, const auto& visit) {
    for (int line = 0; line < sinogram.lines.rows; line += groups_of(200, sinogram.lines.rows)) {
      const double angle = sinogram.angles_deg[line];
      for (int column = 0; column < sinogram.lines.columns; ++column) {
        const double nearly = std::abs(ray_distance_mm(scanner, angle, column, rough.x_mm, rough.y_mm));
        if (nearly > rough.radius_mm + 3 * pixel_mm) continue;
        const double distance = ray_distance_mm(scanner, angle, column, at[0], at[1]);
        const double chord = mean_half_chord(distance, at[2], at[6]) / rough.radius_mm;
        visit(distance, sinogram.lines.at(column, line), chord * (at[3] + chord * (at[4] + chord * at[5])));
      }
    }
  };
  const double fine = pixel_mm / 100;
  Fit found = fit(
      {rough.x_mm, rough.y_mm, rough.radius_mm, quantile(sinogram.lines.values, 0.999), 0, 0, pixel_mm},
      {fine, fine, fine, 1e-4, 1e-4, 1e-4, fine},
      [&](std::span<const double> at, std::vector<double>& residuals) {
        for_rays(at, [&](double, float measured, double model) { residuals.push_back(model - measured); });
      },
      64);
  Plot plot{"The cylinder's profile",
            "mm from its middle, by the scanner file",
            "line integral",
            {{"measured"}, {"fitted"}},
            true};
  for_rays(found.values, [&](double distance, float measured, double model) {
    plot.curves[0].add(distance, measured);
    plot.curves[1].add(distance, model);
  });
  findings.plots.push_back(plot);
  return found;
}

}  // namespace

void calibrate_scale(const Job& job, Findings& findings) {
  const Sinogram sinogram = central_sinogram(job, 8);
  findings.galleries.push_back({"The sinogram", {{"the middle rows", sinogram.lines}}});
  if (job.on_detector) return scale_on_the_detector(job, sinogram, findings);
  const Scanner& scanner = job.scanner;
  const GridSlice slice = slice_of(job, sinogram);
  findings.galleries.push_back({"The middle slice", {{"", slice.image}}});
  const Fit found = fit_pin(job, sinogram, find_cylinder(job, slice), findings);
  const double ratio = job.size_mm / (2 * found.values[2]);
  const double relative = found.uncertainties[2] / found.values[2];
  if (!(relative < 0.005))
    throw UnfitData("The scan does not fix the cylinder's size. Take a thicker one, or more dose.");
  findings.figures.push_back({"diameter_mm", "The cylinder's diameter, mm", job.size_mm, NAN, 2 * found.values[2]});
  const Detector& detector = scanner.detector;
  if (scanner.geometry.beam == Beam::parallel) {
    findings.propose("detector.pixel_width_mm", "Pixel width, mm", ratio * detector.pixel_width_mm,
                     relative * detector.pixel_width_mm, detector.pixel_width_mm);
    findings.propose("detector.pixel_height_mm", "Pixel height, in proportion, mm", ratio * detector.pixel_height_mm,
                     NAN, detector.pixel_height_mm);
    return;
  }
  const auto& [beam, to_axis, to_detector] = scanner.geometry;
  if (ratio * to_axis > to_detector)
    throw UnfitData(
        "That size would put the cylinder behind the detector. Check --size-mm and detector.pixel_width_mm.");
  findings.propose("geometry.source_to_axis_mm", "Source to axis, mm", ratio * to_axis, relative * to_axis, to_axis);
  const double magnification = to_detector / (ratio * to_axis);
  findings.figures.push_back(
      {"magnification", "Magnification", magnification, relative * magnification, to_detector / to_axis});
  findings.figures.push_back({"pixel_at_axis_mm", "A pixel at the axis, mm", detector.pixel_width_mm / magnification,
                              relative * pixel_width_at_axis_mm(scanner), pixel_width_at_axis_mm(scanner)});
}

}  // namespace tomoloop
