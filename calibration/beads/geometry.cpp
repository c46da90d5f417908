#include <fmt/ranges.h>

#include <algorithm>

#include "calibration/beads/bead_tracks.hpp"
#include "calibration/beads/wobble.hpp"
#include "calibration/images.hpp"

namespace tomoloop {
namespace {

using enum BeadModel::Unknown;
using Freedom = BeadModel::Freedom;

Image with_dots(Image view, const std::vector<Sighting>& sightings, const Fit& found) {
  for (size_t n = 0; n < sightings.size(); ++n) {
    const double column = std::round(sightings[n].column + found.residuals[2 * n]);
    const double row = std::round(sightings[n].row + found.residuals[2 * n + 1]);
    if (column >= 0 && column < view.columns && row >= 0 && row < view.rows)
      view.at(static_cast<int>(column), static_cast<int>(row)) = 0;
  }
  return view;
}

void plot_residuals(const std::vector<Sighting>& sightings, const Fit& found, Findings& findings) {
  Plot plot{"Fitted minus measured place of each bead",
            "view angle, degrees",
            "pixels",
            {{"across"}, {"along the axis"}},
            true};
  for (size_t n = 0; n < found.residuals.size(); ++n)
    plot.curves[n % 2].add(sightings[n / 2].pose.angle_deg, found.residuals[n]);
  findings.plots.push_back(plot);
}

/// A geometry, with the sightings that it is fitted to.
struct Explanation {
  std::vector<Sighting> sightings;
  Fit found = {};
  Fit slanted = {};  ///< With the detector free to leave its plane. It is `found` too, if it clearly has.
  bool is_slanted = false;
  Wobble wobble = {};
};

/// `fit_to` takes the sightings, the values to start from and a Freedom.
template <class FitTo>
Explanation explain(const Scanner& scanner, std::vector<Sighting> sightings, const std::vector<double>& start,
                    const FitTo& fit_to) {
  constexpr double kLeastSlantDeg = 0.25;
  Fit found = fit_to(sightings, start, Freedom::upright);
  // A zinger, a bad pixel or the belt's edge on a bead moves its middle, so outliers are left out.
  for (int round = 0; round < 3; ++round) {
    drop_outliers(sightings, found.residuals, 2);
    found = fit_to(sightings, found.values, Freedom::upright);
  }
  if (scanner.curved()) return {std::move(sightings), found, found};
  const Fit slanted = fit_to(sightings, found.values, Freedom::slanted);
  const auto differs = [&](BeadModel::Unknown n) {
    return std::abs(slanted.values[n] - start[n]) > kLeastSlantDeg + 2 * slanted.uncertainties[n];
  };
  const bool is_slanted = differs(kSlant) || differs(kTip);
  return {std::move(sightings), is_slanted ? slanted : found, slanted, is_slanted};
}

/// Each angle has a wobble of its own, so all views are tracked for it.
Explanation explain_with_wobble(const Job& job, const BeadModel& model, const Explanation& steady,
                                const std::vector<double>& start) {
  Findings unused;
  std::vector<Sighting> all = track_beads(job, job.scanner.trajectory.helical() ? 5760 : 1440, unused);
  const std::vector<double> values = model.fit_with({}, all, start, Freedom::upright).values;
  if (!WobbleFit(model, all, values).is_seen()) return steady;
  Explanation found = explain(job.scanner, std::move(all), values,
                              [&](std::span<const Sighting> some, const std::vector<double>& from, Freedom freedom) {
                                return WobbleFit(model, some, values).fit_geometry(from, freedom);
                              });
  const WobbleFit wobbly(model, found.sightings, values);
  if (!wobbly.is_seen()) return steady;
  found.wobble = wobbly.wobble_for(found.found.values);
  return found;
}

void report_slant(const Scanner& scanner, const Explanation& explanation, Findings& findings) {
  if (scanner.curved()) return;
  const Fit& found = explanation.slanted;
  const Deviations& before = scanner.deviations;
  findings.figures.push_back(
      {"yaw_deg", "Detector's slant, degrees", found.values[kSlant], found.uncertainties[kSlant], before.slant_deg});
  findings.figures.push_back(
      {"pitch_deg", "Detector's tip, degrees", found.values[kTip], found.uncertainties[kTip], before.tip_deg});
  if (!explanation.is_slanted) return;
  for (const auto& [key, n] : {std::pair{"detector.slant_deg", kSlant}, {"detector.tip_deg", kTip}})
    findings.result.keys[key] = fmt::format("{:.4f}", found.values[n]);
  findings.notes.emplace_back("The detector is out of its plane. The loop will make up for that.");
}

/// A wobble that the scanner has, and the beads do not show, is taken away.
void report_wobble(const Scanner& scanner, const Wobble& wobble, Findings& findings) {
  Plot plot{"Wobble", "view angle, degrees", "mm, or degrees of roll", {}};
  float peak_mm = 0;
  for (const auto& [name, list] : {std::pair{"across_mm", &Wobble::across_mm},
                                   {"toward_mm", &Wobble::toward_mm},
                                   {"along_mm", &Wobble::along_mm},
                                   {"roll_deg", &Wobble::roll_deg}}) {
    const std::vector<float>& values = wobble.*list;
    if (!values.empty() || !(scanner.deviations.wobble.*list).empty())
      findings.result.keys[fmt::format("geometry.wobble.{}", name)] = fmt::format("\"{:.4g}\"", fmt::join(values, " "));
    if (!values.empty()) plot.curves.push_back({name});
    for (size_t n = 0; n < values.size(); ++n) {
      plot.curves.back().add(360.0 * static_cast<double>(n) / static_cast<double>(values.size()), values[n]);
      if (list == &Wobble::across_mm || list == &Wobble::along_mm) peak_mm = std::max(peak_mm, std::abs(values[n]));
    }
  }
  findings.figures.push_back({"wobble_mm", "Wobble, mm at the most", peak_mm});
  if (wobble.is_none()) return;
  findings.plots.push_back(plot);
  findings.notes.emplace_back(
      "The gantry wobbles, and the loop will make up for that if it does so alike in each turn. Some wobble looks like "
      "other distances or another centre row, so those are less sure, and are kept near the scanner file's.");
}

/// Fits the lower and the upper beads apart. An error in one bead's place shows in their difference, and not in the
/// residuals' scatter, so the uncertainties are widened to it. Returns the share by which their scales differ.
double compare_halves(const BeadModel& model, const Explanation& explanation, Fit& whole) {
  const std::vector<Sighting>& sightings = explanation.sightings;
  std::vector<float> numbers(sightings.size());
  std::ranges::transform(sightings, numbers.begin(), &Sighting::bead);
  const float middle = median(numbers);
  std::array<Fit, 2> halves;
  for (const int half : {0, 1}) {
    std::vector<Sighting> some;
    std::ranges::copy_if(sightings, std::back_inserter(some), [&](const Sighting& seen) {
      return (half == 0 ? -1.F : 1.F) * (static_cast<float>(seen.bead) - middle) >= 0;
    });
    halves[half] = model.fit_with(explanation.wobble, some, whole.values, Freedom::upright);
  }
  const auto difference = [&](BeadModel::Unknown n) {
    return std::max(std::abs(halves[0].values[n] - halves[1].values[n]) -
                        std::hypot(halves[0].uncertainties[n], halves[1].uncertainties[n]),
                    0.0);
  };
  // The least that a bead's middle can be trusted to, as a share of the detector.
  const double finest = 0.08 / model.scanner().detector.rows;
  const std::array<double, 6> floors = {
      finest * whole.values[kToAxis], finest * whole.values[kToDetector], 0.01, 0.03, degrees(finest) / 5, finest / 25};
  for (const BeadModel::Unknown n : {kToAxis, kToDetector, kColumn, kRow, kTilt, kFeedScale})
    whole.uncertainties[n] = std::hypot(1.3 * whole.uncertainties[n], difference(n), floors[n]);
  return difference(kToAxis) / whole.values[kToAxis];
}

}  // namespace

void calibrate_geometry(const Job& job, Findings& findings) {
  const Scanner& scanner = job.scanner;
  const Detector& detector = scanner.detector;
  const Geometry& geometry = scanner.geometry;
  if (geometry.beam != Beam::cone) throw UnfitData("geometry is for cone beams. For the others, use axis and scale.");
  const std::vector<Sighting> sightings = track_beads(job, scanner.trajectory.helical() ? 1440 : 240, findings);
  const Fit line = fit_rod(scanner, sightings, false);
  std::vector<double> start(BeadModel::kUnknowns);
  std::ranges::copy(
      std::array{geometry.source_to_axis_mm, geometry.source_to_detector_mm, line.values[0], detector.center_row,
                 detector.tilt_deg, 1.0, scanner.deviations.slant_deg, scanner.deviations.tip_deg},
      start.begin());
  start[kX] = line.values[2];
  start[kY] = line.values[3];
  start[kZ] = (sightings.front().row - detector.center_row) * pixel_height_at_axis_mm(scanner);
  const BeadModel model(job, sightings.front().pose.z_mm);
  const auto fit_steady = [&](std::span<const Sighting> some, const std::vector<double>& from, Freedom freedom) {
    return model.fit_with({}, some, from, freedom);
  };
  Explanation explanation = explain(scanner, sightings, start, fit_steady);
  if (WobbleFit(model, explanation.sightings, explanation.found.values).is_seen())
    explanation = explain_with_wobble(job, model, explanation, start);
  Fit& found = explanation.found;
  start[kColumn] = detector.axis_column;
  const Fit before = model.fit_with({}, sightings, start, Freedom::none);
  const Image highest = findings.galleries.back().exhibits.back().image;
  findings.galleries.push_back({"Where the geometry puts the beads, as black dots",
                                {{"before", with_dots(highest, sightings, before)},
                                 {"after", with_dots(highest, explanation.sightings, found)}}});
  plot_residuals(explanation.sightings, found, findings);
  const std::vector<double>& values = found.values;
  const std::vector<double>& errors = found.uncertainties;
  if (!(found.rms < 1) || !(values[kToAxis] > 0 && values[kToDetector] >= values[kToAxis])) {
    throw UnfitData(
        fmt::format("No geometry fits the beads: they are {:.2g} pixels (RMS) off. Check --spacing-mm, the sign of "
                    "trajectory.step_deg, "
                    "and that the beads are evenly spaced and did not move.",
                    found.rms));
  }
  if (const double apart = compare_halves(model, explanation, found); apart > 0.02) {
    throw UnfitData(
        fmt::format("The lower and the upper beads give distances that differ by over {:.0f}%. See that the column is "
                    "straight and evenly spaced, and that it stays still.",
                    100 * apart));
  }
  if (!(errors[kToDetector] < (explanation.wobble.is_none() ? 0.02 : 0.25) * values[kToDetector]))
    throw UnfitData(
        "The beads do not fix the distances. Move the column farther from the axis, and scan a whole turn.");

  findings.propose("geometry.source_to_axis_mm", "Source to axis, mm", values[kToAxis], errors[kToAxis],
                   geometry.source_to_axis_mm);
  findings.propose("geometry.source_to_detector_mm", "Source to detector, mm", values[kToDetector], errors[kToDetector],
                   geometry.source_to_detector_mm);
  findings.propose("detector.axis_column", "Axis column", values[kColumn], errors[kColumn], detector.axis_column);
  findings.propose("detector.center_row", "Centre row", values[kRow], errors[kRow], detector.center_row);
  findings.propose("detector.tilt_deg", "Tilt, degrees", values[kTilt], errors[kTilt], detector.tilt_deg);
  if (const double feed = scanner.trajectory.feed_mm_per_turn; feed != 0) {
    findings.propose("trajectory.feed_mm_per_turn", "Feed, mm a turn", feed * values[kFeedScale],
                     std::abs(feed) * errors[kFeedScale], feed);
  }
  findings.figures.push_back({"magnification", "Magnification", values[kToDetector] / values[kToAxis], NAN,
                              geometry.source_to_detector_mm / geometry.source_to_axis_mm});
  report_slant(scanner, explanation, findings);
  report_wobble(scanner, explanation.wobble, findings);
  findings.figures.push_back({"residual_pixels", "Residual, pixels (RMS)", found.rms, NAN, before.rms});
}

}  // namespace tomoloop
