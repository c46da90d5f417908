#include <algorithm>
#include <future>

#include "calibration/images.hpp"
#include "calibration/mirror.hpp"
#include "calibration/tracks.hpp"
#include "calibration/views.hpp"
#include "recon/snapshot/trial_slice.hpp"

namespace tomoloop {
namespace {

constexpr double kMinAgreement = 0.6;
constexpr double kMaxTiltUncertaintyDeg = 0.15;
constexpr int kMinRowsForTilt = 8;
constexpr int kTrialRows = 8;

Scanner trial_at(const Job& job, const Sinogram& sinogram, double column, int max_voxels) {
  Scanner moved = job.scanner;
  moved.detector.axis_column = column;
  return trial_scanner(moved, sinogram, max_voxels);
}

/// A slice's sharpness: the root of the mean fourth power of the steps between neighbours. That weighs edges more than
/// noise.
double sharpness_of(const Image& noisy) {
  const Image slice = smoothed(smoothed(noisy, true), true);
  Moments squares;
  for (int y = 1; y < slice.rows; ++y) {
    for (int x = 1; x < slice.columns; ++x)
      squares.add(std::pow(slice.at(x, y) - slice.at(x - 1, y), 2) + std::pow(slice.at(x, y) - slice.at(x, y - 1), 2));
  }
  return std::pow(squares.squares / squares.count, 0.25);
}

/// Aims a scanner at a square of the finest voxels, round the strongest edge in the inner part of `overview`.
void aim_at_an_edge(Scanner& trial, const Image& overview) {
  constexpr int kSide = 96;
  const Image slice = smoothed(overview, true);
  Volume& grid = trial.volume;
  const Volume whole = grid;
  float strongest = 0;
  for (int y = 1; y + 1 < slice.rows; ++y) {
    for (int x = 1; x + 1 < slice.columns; ++x) {
      const float edge = std::hypot(slice.at(x + 1, y) - slice.at(x - 1, y), slice.at(x, y + 1) - slice.at(x, y - 1));
      if (edge <= strongest || std::hypot(whole.x_mm(x), whole.y_mm(y)) > 0.7 * common_radius_mm(trial)) continue;
      strongest = edge;
      grid.center_x_mm = whole.x_mm(x);
      grid.center_y_mm = whole.y_mm(y);
    }
  }
  grid.nx = grid.ny = std::clamp(trial.detector.columns / 3, 2, kSide);
  grid.voxel_mm = pixel_width_at_axis_mm(trial);
}

/// Tadepalli's trial reconstructions (7.5), as a check that can be seen.
void show_trials(const Job& job, const Sinogram& sinogram, double column, Findings& findings) {
  constexpr int kOverview = 256;
  const double before = job.scanner.detector.axis_column;
  auto old = std::async([&] { return trial_slice(trial_at(job, sinogram, before, kOverview), sinogram); });
  Scanner trial = trial_at(job, sinogram, column, kOverview);
  const Image after = trial_slice(trial, sinogram);
  aim_at_an_edge(trial, after);
  Gallery sheet{"Trial slices round a strong edge", {}};
  Curve scores{"sharpness"};
  for (const double offset : {-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0}) {
    trial.detector.axis_column = column + offset;
    if (short_side_columns(trial.detector) <= 0) continue;
    sheet.exhibits.push_back({fmt::format("column {:.2f}", column + offset), trial_slice(trial, sinogram)});
    scores.add(column + offset, sharpness_of(sheet.exhibits.back().image));
  }
  findings.galleries.push_back({"The middle slice",
                                {{fmt::format("before: column {:.2f}", before), old.get()},
                                 {fmt::format("after: column {:.2f}", column), after}}});
  const double sharpest = scores.y.empty() ? 1 : std::ranges::max(scores.y);
  for (double& score : scores.y) score /= sharpest;
  findings.galleries.push_back(sheet);
  findings.plots.push_back({"Sharpness of the trial slices", "axis column", "edge steepness", {scores}});
}

void report_axis(const Job& job, const MirrorSearch::Axis& axis, Findings& findings) {
  const Detector& detector = job.scanner.detector;
  if (!(axis.column_uncertainty < 1) || axis.column < 0 || axis.column > detector.columns - 1)
    throw UnfitData("The scan does not fix the axis to a pixel. Scan an object with sharp edges, at a higher dose.");
  findings.propose("detector.axis_column", "Axis column", axis.column, axis.column_uncertainty, detector.axis_column);
  if (axis.tilt_uncertainty <= kMaxTiltUncertaintyDeg) {
    findings.propose("detector.tilt_deg", "Tilt, degrees", axis.tilt_deg, axis.tilt_uncertainty, detector.tilt_deg);
  } else {
    findings.figures.push_back({"tilt_deg", "Tilt, degrees (not measured)", detector.tilt_deg});
    findings.notes.emplace_back(
        "The tilt stays as it was. Measuring it takes more rows, and an object that is as tall.");
  }
}

/// `misfit` is that with the gantry turning as planned, and `reversed_misfit` that with it turning the other way.
void report_direction(double misfit, double reversed_misfit, Findings& findings) {
  const double direction = misfit < 0.8 * reversed_misfit ? 1 : reversed_misfit < 0.8 * misfit ? -1 : 0;
  findings.figures.push_back({"direction", "Rotation: as planned (1), reversed (-1), not known (0)", direction});
  if (direction >= 0) return;
  findings.faults.emplace_back(
      "The gantry turns the other way. Change the sign of trajectory.step_deg, or if the angles are right, "
      "detector.flip_columns, and calibrate again. The two give slices that are each other's mirror image.");
}

void axis_of_a_helix(const Job& job, Findings& findings) {
  const std::vector<Sighting> sightings = track_rod(job);
  Fit found = fit_rod(job.scanner, sightings, job.scanner.detector.rows >= kMinRowsForTilt);
  const bool tilted = job.scanner.detector.rows >= kMinRowsForTilt && found.uncertainties[1] <= kMaxTiltUncertaintyDeg;
  if (!tilted) found = fit_rod(job.scanner, sightings, false);
  Plot plot{"Fitted minus measured middle of the rod", "view angle, degrees", "pixels", {{"each row"}}, true};
  for (size_t n = 0; n < sightings.size(); ++n) plot.curves[0].add(sightings[n].pose.angle_deg, found.residuals[n]);
  findings.plots.push_back(plot);
  if (!(found.rms < 1.5)) {
    throw UnfitData(
        fmt::format("What was seen is no straight rod: it strays by {:.2g} pixels (RMS). Scan one rod or wire "
                    "alone, and check the distances and the step.",
                    found.rms));
  }
  report_axis(job,
              {found.values[0], found.values[1], found.uncertainties[0], tilted ? found.uncertainties[1] : HUGE_VAL},
              findings);
  const int64_t step = groups_of<int64_t>(1440, views_in_a_sweep(job));
  Sinogram sinogram = start_sinogram(job, step);
  for_each_view(job.scanner, job.scan, views_in_a_sweep(job), step,
                [&](int64_t /*index*/, Pose pose, const Image& view) {
                  add_line(sinogram, pose.angle_deg, view, central_rows(job.scanner.detector, kTrialRows));
                });
  show_trials(job, sinogram, found.values[0], findings);
}

void axis_of_a_circle(const Job& job, Findings& findings) {
  constexpr int64_t kMaxViews = 4096;
  const Scanner& scanner = job.scanner;
  const int64_t views = job.scan.count(FrameKind::projection);
  // Half a turn is closed by its last views, so those are never skipped.
  const int64_t step = scan_range_deg(scanner.trajectory) > 200 ? std::max<int64_t>(groups_of(kMaxViews, views), 1) : 1;
  MirrorSearch search(scanner, groups_of(step, views));
  Sinogram sinogram = start_sinogram(job, step);
  Scanner rolled = scanner;
  rolled.detector.tilt_deg = 0;
  for_each_view(rolled, job.scan, views, step, [&](int64_t /*index*/, Pose pose, const Image& view) {
    search.add(pose.angle_deg, view);
    add_line(sinogram, pose.angle_deg, view, central_rows(scanner.detector, kTrialRows));
  });
  const bool divergent = scanner.geometry.beam != Beam::parallel;
  auto other_way = std::async([&] { return divergent ? search.agreement(true) : Curve(); });
  Plot plot{"Agreement of rays that are seen twice", "axis column", "correlation", {search.agreement(false)}};
  if (divergent) plot.curves.push_back(other_way.get());
  findings.plots.push_back(plot);
  const auto peak_of = [](const Curve& curve) { return curve.y.empty() ? 0 : std::ranges::max(curve.y); };
  const auto misfit_of = [&](const Curve& curve) { return 1 - peak_of(curve); };
  const bool reversed = misfit_of(plot.curves.back()) < 0.8 * misfit_of(plot.curves.front());
  const Curve& best = reversed ? plot.curves.back() : plot.curves.front();
  if (!(peak_of(best) >= kMinAgreement)) {
    findings.galleries.push_back({"The sinogram", {{"the middle row", sinogram.lines}}});
    throw UnfitData(
        fmt::format("The axis was not found: opposite views agree by {:.2f} at best, and it takes {}. Scan an object "
                    "with sharp edges "
                    "that stays still, and check trajectory.step_deg and detector.transpose.",
                    peak_of(best), kMinAgreement));
  }
  const double column = best.x[std::ranges::max_element(best.y) - best.y.begin()];
  MirrorSearch::Axis axis = search.refine(column, reversed, scanner.detector.rows >= kMinRowsForTilt);
  if (scanner.detector.rows >= kMinRowsForTilt && !(axis.tilt_uncertainty <= kMaxTiltUncertaintyDeg))
    axis = search.refine(column, reversed, false);
  report_axis(job, axis, findings);
  if (divergent) report_direction(misfit_of(plot.curves.front()), misfit_of(plot.curves.back()), findings);
  findings.figures.push_back({"agreement", "Agreement of opposite views", peak_of(best)});
  if (!reversed) show_trials(job, sinogram, axis.column, findings);
}

}  // namespace

void calibrate_axis(const Job& job, Findings& findings) {
  (job.scanner.trajectory.helical() ? axis_of_a_helix : axis_of_a_circle)(job, findings);
}

}  // namespace tomoloop
