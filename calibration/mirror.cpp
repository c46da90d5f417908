#include "calibration/mirror.hpp"

#include <algorithm>
#include <numeric>

#include "calibration/fit.hpp"
#include "calibration/images.hpp"
#include "config/coverage.hpp"
#include "recon/kernels/layout.hpp"

namespace tomoloop {
namespace {

/// Lines are compared by their differences over so many pixels, which leaves out drift and a poor flat field.
constexpr size_t kLag = 4;

float interpolated(const Image& image, double column, double row) {
  row = std::clamp<double>(row, 0, image.rows - 1);
  column = std::clamp<double>(column, 0, image.columns - 1);
  const auto left = static_cast<int>(column);
  const auto below = static_cast<int>(row);
  const int right = std::min(left + 1, image.columns - 1);
  const auto along = [&](int line) {
    return image.at(left, line) + static_cast<float>(column - left) * (image.at(right, line) - image.at(left, line));
  };
  const float lower = along(below);
  return lower + static_cast<float>(row - below) * (along(std::min(below + 1, image.rows - 1)) - lower);
}

}  // namespace

MirrorSearch::MirrorSearch(const Scanner& scanner, int64_t views)
    : scanner_(scanner),
      views_(views),
      row_bin_(static_cast<int>(
          std::min<int64_t>(groups_of<int64_t>(24 << 20, views * static_cast<int64_t>(scanner.detector.pixels())),
                            scanner.detector.rows))) {
  sum_.resize(scanner.detector.columns, scanner.detector.rows);
  const int reach = scanner.detector.columns + static_cast<int>(kLag);
  for (int offset = -reach; offset <= reach; ++offset)
    fans_deg_.push_back(degrees(fan_angle_rad(scanner, scanner.detector.axis_column + offset)));
}

void MirrorSearch::add(double angle_deg, const Image& view) {
  if (added_++ == 0) first_deg_ = angle_deg;
  const double step = added_ > 1 ? std::abs(angle_deg - last_deg_) : 0;
  last_deg_ = angle_deg;
  if (std::abs(angle_deg - first_deg_) < 360 - step / 2)
    std::ranges::transform(sum_.values, view.values, sum_.values.begin(), std::plus());
  if (!angles_deg_.empty() && angle_deg == angles_deg_.back()) return;
  Image binned;
  binned.resize(view.columns, view.rows / row_bin_);
  for (int row = 0; row < binned.rows * row_bin_; ++row) {
    float* line = &binned.at(0, row / row_bin_);
    std::transform(line, line + view.columns, view.row(row).begin(), line, std::plus());
  }
  angles_deg_.push_back(angle_deg);
  kept_.push_back(smoothed(binned, binned.rows >= 16));
}

bool MirrorSearch::is_whole_turn() const {
  return std::abs(last_deg_ - first_deg_) * (1 + 1.5 / static_cast<double>(views_ - 1)) >= 360;
}

/// Interpolates between views; NaN if the scan has none at that angle. Up to 0.6 of a step beyond the scan's ends is
/// extrapolated, which closes half a turn.
float MirrorSearch::between_views(double angle_deg, double column, double row) const {
  const double direction = std::copysign(1.0, last_deg_ - first_deg_);
  const double step = std::abs(last_deg_ - first_deg_) / static_cast<double>(angles_deg_.size() - 1);
  double turned = direction * (angle_deg - first_deg_) + 0.6 * step;
  turned -= 360 * std::floor(turned / 360) + 0.6 * step;
  if (turned > std::abs(last_deg_ - first_deg_) + 0.6 * step) return NAN;
  const auto turn_of = [&](size_t view) { return direction * (angles_deg_[view] - first_deg_); };
  auto view = static_cast<size_t>(std::clamp(turned / step, 0.0, static_cast<double>(angles_deg_.size() - 2)));
  while (view > 0 && turn_of(view) > turned) --view;
  while (view + 2 < angles_deg_.size() && turn_of(view + 1) < turned) ++view;
  const auto share = static_cast<float>((turned - turn_of(view)) / (turn_of(view + 1) - turn_of(view)));
  const double band = (row - (row_bin_ - 1) / 2.0) / row_bin_;
  const float before = interpolated(kept_[view], column, band);
  return before + share * (interpolated(kept_[view + 1], column, band) - before);
}

/// A line's angle is that of its rays, and so the two views of a pair lie evenly round it and half a turn on.
std::vector<MirrorSearch::Line> MirrorSearch::lines(int angles, int heights, double share_of_rows) const {
  const Detector& detector = scanner_.detector;
  const double range = std::abs(last_deg_ - first_deg_);
  const double spare = std::min(range - 180, 180.0);
  if (angles_deg_.size() < 8 || spare < -1.2 * range / static_cast<double>(angles_deg_.size() - 1)) {
    throw UnfitData(
        fmt::format("The {} views span {:.0f} degrees. Finding the axis takes half a turn or more.", views_, range));
  }
  if (spare < 3 * range / static_cast<double>(angles_deg_.size())) {  // only the ends meet
    heights *= angles;
    angles = 1;
  }
  const int wanted = angles * heights;
  heights = std::clamp(static_cast<int>(share_of_rows * detector.rows), 1, heights);
  if (angles > 1) angles = wanted / heights;
  const double middle =
      share_of_rows < 0.5 ? std::clamp<double>(detector.center_row, 0, detector.rows - 1) : (detector.rows - 1) / 2.0;
  std::vector<Line> all;
  for (int height = 0; height < heights; ++height) {
    const double row = middle + share_of_rows * (detector.rows - 1) * ((height + 0.5) / heights - 0.5);
    for (int n = 0; n < angles; ++n) {
      const double turned = spare * (n + (angles > 1 ? std::fmod(height * 0.618 + 0.5, 1) : 0.5)) / angles;
      all.push_back({first_deg_ + std::copysign(1.0, last_deg_ - first_deg_) * turned,
                     (row - detector.center_row) * detector.pixel_height_mm});
    }
  }
  return all;
}

/// Pair n has the rays n - (size - 1) / 2 pixels to either side of the axis.
void MirrorSearch::compare(const Line& line, const Axis& axis, bool reversed, const Image* mean,
                           std::span<Pair> pairs) const {
  const Detector& detector = scanner_.detector;
  const double cosine = std::cos(radians(axis.tilt_deg));
  const double sine = std::sin(radians(axis.tilt_deg));
  const double half_turn = std::copysign(180, last_deg_ - first_deg_);
  for (size_t n = 0; n < pairs.size(); ++n) {
    const double offset = static_cast<double>(n) - static_cast<double>(pairs.size() - 1) / 2;
    const double fan_deg = fans_deg_[(fans_deg_.size() - pairs.size()) / 2 + n] * (reversed ? -1 : 1);
    const auto ray = [&](double side, double angle_deg) {
      const double u_mm = side * offset * detector.pixel_width_mm;
      const double column = axis.column + (u_mm * cosine + line.v_mm * sine) / detector.pixel_width_mm;
      const double row = detector.center_row + (line.v_mm * cosine - u_mm * sine) / detector.pixel_height_mm;
      return mean != nullptr ? interpolated(*mean, column, row) : between_views(angle_deg, column, row);
    };
    const float one = ray(1, line.angle_deg + fan_deg);
    const float other = ray(-1, line.angle_deg + half_turn - fan_deg);
    pairs[n] = std::isnan(one + other) ? Pair() : Pair{one, other, true};
  }
}

Curve MirrorSearch::agreement(bool reversed) const {
  const Detector& detector = scanner_.detector;
  const std::vector<Line> chosen = lines(2, 6, scanner_.geometry.beam == Beam::cone ? 0.2 : 0.8);
  const int margin = std::max(detector.columns / 25, static_cast<int>(kLag));
  std::vector<double> energies;
  Curve curve{reversed ? "turning the other way" : "as the scanner file turns"};
  for (int column = margin; column < detector.columns - margin; column += groups_of(800, detector.columns)) {
    std::vector<Pair> pairs(2 * std::min(column, detector.columns - 1 - column) + 1);
    double products = 0;
    double energy = 0;
    for (const Line& line : chosen) {
      compare(line, {1.0 * column, detector.tilt_deg}, reversed, nullptr, pairs);
      for (size_t n = kLag; n < pairs.size(); ++n) {
        if (!pairs[n].seen || !pairs[n - kLag].seen) continue;
        const double one = pairs[n].one - pairs[n - kLag].one;
        const double other = pairs[n].other - pairs[n - kLag].other;
        products += 2 * one * other;
        energy += one * one + other * other;
      }
    }
    curve.add(column, products);
    energies.push_back(energy);
  }
  // Near the detector's edges, a little air must not pass for a match.
  const double floor = energies.empty() ? 0 : 0.01 * std::ranges::max(energies) + 1e-12;
  for (size_t n = 0; n < energies.size(); ++n) curve.y[n] /= energies[n] + floor;
  return curve;
}

MirrorSearch::Axis MirrorSearch::refine(double column, bool reversed, bool with_tilt) const {
  const Detector& detector = scanner_.detector;
  const bool by_mean = scanner_.geometry.beam == Beam::cone && is_whole_turn() && detector.rows >= 8;
  const Image mean = smoothed(sum_, true);
  const std::vector<Line> chosen = by_mean ? lines(1, 256, 0.9) : lines(4, 48, 0.9);
  const double half_height_mm = detector.rows * detector.pixel_height_mm / 2;
  const double pixel_deg =
      degrees(std::min(detector.pixel_width_mm / half_height_mm, 0.1));  // moves the top row by one
  const double reach = std::min(column, detector.columns - 1 - column) - 2;
  std::vector<Pair> pairs(2 * static_cast<size_t>(std::max(reach, 1.0 * kLag)) + 1);
  const auto residuals_of = [&](std::span<const double> values, std::vector<double>& residuals) {
    for (const Line& line : chosen) {
      compare(line, {values[0], values[1]}, reversed, by_mean ? &mean : nullptr, pairs);
      for (size_t n = kLag; n < pairs.size(); ++n) {
        const Pair& before = pairs[n - kLag];
        residuals.push_back(pairs[n].seen && before.seen ? pairs[n].one - pairs[n].other - before.one + before.other
                                                         : 0);
      }
    }
  };
  // The fit finds its way from two pixels off, so a tall detector needs a start near its tilt.
  std::vector<double> start = {column, detector.tilt_deg};
  double minimum = HUGE_VAL;
  const int tries = with_tilt ? static_cast<int>(std::min(3 / (2 * pixel_deg), 20.0)) : 0;
  for (int n = -tries; n <= tries && tries > 0; ++n) {
    const std::vector<double> tried = {column, detector.tilt_deg + 2 * pixel_deg * n};
    std::vector<double> residuals;
    residuals_of(tried, residuals);
    const double squares = std::inner_product(residuals.begin(), residuals.end(), residuals.begin(), 0.0);
    if (squares < minimum) start = tried;
    minimum = std::min(minimum, squares);
  }
  const Fit found =
      fit(start, {0.3, with_tilt ? std::min(0.3 * pixel_deg, 0.1) : 0}, residuals_of, pairs.size() - kLag);
  // What the fit cannot see: interpolation, and in a cone, that the rays of a pair do not quite coincide.
  constexpr double kMinColumnError = 0.01;
  const bool apart = scanner_.geometry.beam == Beam::cone && !by_mean;
  const double cone_deg = apart ? degrees(half_height_mm / scanner_.geometry.source_to_detector_mm) : 0;
  return {found.values[0], found.values[1], std::hypot(found.uncertainties[0], kMinColumnError),
          with_tilt ? std::hypot(found.uncertainties[1], 0.04 * cone_deg) : HUGE_VAL};
}

}  // namespace tomoloop
