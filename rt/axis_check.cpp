#include "rt/axis_check.hpp"

#include <algorithm>

#include "calibration/routines.hpp"

namespace tomoloop {
namespace {

Figure figure_of(const Findings& findings, std::string_view key) {
  const auto found = std::ranges::find(findings.figures, key, &Figure::key);
  return found != findings.figures.end() ? *found : Figure();
}

/// The values are rounded, so that the numbers that are told give the same slices.
std::string take_axis(const Figure& axis, const Figure& tilt, Settings& settings) {
  settings.set(Settings::kAxisKey, std::round(100 * axis.value) / 100, "the axis that was found");
  std::string words = fmt::format("Found detector.axis_column = {:.2f} (\u00b1 {:.2f})", axis.value, axis.uncertainty);
  if (!settings.has("detector.tilt_deg") && std::abs(tilt.value) > 2 * tilt.uncertainty) {
    settings.set("detector.tilt_deg", std::round(1000 * tilt.value) / 1000, "the tilt that was found");
    words += fmt::format(" and detector.tilt_deg = {:.3f} (\u00b1 {:.3f})", tilt.value, tilt.uncertainty);
  }
  return words + '.';
}

}  // namespace

std::string find_axis(const Scanner& scanner, StoredScan& scan, Settings& settings) {
  Findings findings;
  try {
    calibrate_axis({scanner, scan}, findings);
  } catch (const UnfitData& error) {
    throw InputError(fmt::format(R"({}: detector.axis_column is "auto". {})", scan.facts().name, error.what()));
  }
  return take_axis(figure_of(findings, "axis_column"), figure_of(findings, "tilt_deg"), settings);
}

std::string check_vendor_signs(const Scanner& scanner, StoredScan& scan, Settings& settings,
                               std::vector<std::string>& doubts) {
  constexpr std::string_view kAlways =
      "No scan can confirm the distances, the central ray's row, or that the slices are not a mirror image. Slice 0 is "
      "at "
      "the images' first row.";
  const bool has_axis = settings.has(Settings::kAxisKey);
  const bool has_direction = settings.has("trajectory.step_deg") || settings.has("trajectory.range_deg") ||
                             settings.has("detector.flip_columns");
  if (has_axis && has_direction) return std::string(kAlways);
  const Detector& detector = scanner.detector;
  Findings findings;
  try {
    calibrate_axis({scanner, scan}, findings);
  } catch (const UnfitData& error) {
    if (settings.finds_axis()) return find_axis(scanner, scan, settings);
    doubts.push_back(
        fmt::format("The axis (column {:.2f}) and the direction of rotation could not be confirmed from the views, and "
                    "programs differ on "
                    "their signs. If edges are doubled, try detector.axis_column={:.2f}, or the other sign of "
                    "trajectory.step_deg. {}",
                    detector.axis_column, detector.columns - 1 - detector.axis_column, error.what()));
    return std::string(kAlways);
  }

  Figure axis = figure_of(findings, "axis_column");
  Figure tilt = figure_of(findings, "tilt_deg");
  const double direction = figure_of(findings, "direction").value;
  const bool agrees = std::abs(axis.value - detector.axis_column) <= 0.2 + axis.uncertainty;
  std::string words = has_axis ? ""
                      : agrees
                          ? "The views confirm the file's axis. "
                          : fmt::format("The views do not fit the file's axis, column {:.2f}. ", detector.axis_column);
  if (direction > 0) {
    words += "The views confirm the direction of rotation. ";
  } else if (direction == 0) {
    words += "The views do not show the direction of rotation, and so it is not confirmed. ";
  } else if (has_direction) {
    doubts.emplace_back("The views turn the other way than the settings say. Change the sign of trajectory.step_deg.");
  } else if (!scan.facts().angles_deg) {
    settings.set("trajectory.step_deg", -scanner.trajectory.step_deg, "the direction that was found");
    words += fmt::format("The views turn the other way than the file reads, so trajectory.step_deg = {:g}. ",
                         -scanner.trajectory.step_deg);
  } else {  // each view has its angle
    settings.set("detector.flip_columns", true, "the direction that was found");
    if (has_axis)
      settings.set(Settings::kAxisKey, detector.columns - 1 - detector.axis_column, "the direction that was found");
    axis.value = detector.columns - 1 - axis.value;
    tilt.value = -tilt.value;
    words += "The views turn the other way than the file reads, so detector.flip_columns = true. ";
  }
  if (!has_axis) words += take_axis(axis, tilt, settings) + ' ';
  return words + std::string(kAlways);
}

}  // namespace tomoloop
