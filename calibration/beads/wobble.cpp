#include "calibration/beads/wobble.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <complex>
#include <numeric>

#include "calibration/images.hpp"

namespace tomoloop {
namespace {

constexpr std::array kWobbleLists = {&Wobble::across_mm, &Wobble::toward_mm, &Wobble::along_mm, &Wobble::roll_deg};
enum WobblePart : size_t { kAcross, kToward, kAlong, kRoll };

constexpr double kLeastWobblePixels = 0.1;  // RMS; the pixels alone move a bead's middle by up to about this
constexpr double kLeastJitterPixels = 0.15;
constexpr double kMostWobbleOfDistance = 0.01;

template <class T>
double root_mean_square(const std::vector<T>& values) {
  return values.empty() ? 0
                        : std::sqrt(std::inner_product(values.begin(), values.end(), values.begin(), 0.0) /
                                    static_cast<double>(values.size()));
}

/// Whether one step round the turn is far beyond the others, as when the column has slipped or crept.
bool has_a_jump(const std::vector<double>& pixels) {
  std::vector<float> steps;
  for (size_t n = 0; n < pixels.size(); ++n)
    steps.push_back(static_cast<float>(std::abs(pixels[n] - pixels[(n + 1) % pixels.size()])));
  return std::ranges::max(steps) > std::max(5 * quantile(steps, 0.9), 0.3F);
}

/// The number of angles in a turn, from the usual step between the views.
size_t count_angles(std::span<const Sighting> sightings) {
  std::vector<float> steps_deg;
  for (size_t n = 1; n < sightings.size(); ++n) {
    const double step_deg = std::abs(sightings[n].pose.angle_deg - sightings[n - 1].pose.angle_deg);
    if (step_deg > 0) steps_deg.push_back(static_cast<float>(step_deg));
  }
  return steps_deg.empty() ? 1 : std::lround(std::clamp(360 / median(steps_deg), 1.F, 1440.F));
}

}  // namespace

WobbleFit::WobbleFit(const BeadModel& model, std::span<const Sighting> sightings, std::span<const double> values)
    : model_(model),
      sightings_(sightings),
      first_deg_(sightings.front().pose.angle_deg),
      angles_(count_angles(sightings)) {
  const auto count = static_cast<double>(angles_.size());
  for (size_t n = 0; n < sightings.size(); ++n) {
    const double turns = (sightings[n].pose.angle_deg - first_deg_) / 360;
    std::vector<size_t>& own = angles_[std::lround((turns - std::floor(turns)) * count) % angles_.size()].misses;
    own.insert(own.end(), {2 * n, 2 * n + 1});
  }
  std::vector<double> misses;
  model.add_misses(values, sightings, {}, misses);
  slopes_.resize(misses.size());
  for (size_t part = 0; part < kParts; ++part) {
    const auto step = static_cast<float>(part == kRoll ? 0.01 : pixel_width_at_axis_mm(model.scanner()) / 10);
    Wobble moved;
    moved.*kWobbleLists[part] = {step};
    std::vector<double> changes;
    model.add_misses(values, sightings, moved, changes);
    std::ranges::transform(changes, misses, changes.begin(), std::minus());
    const double pixels = std::numbers::sqrt2 * root_mean_square(changes);
    per_pixel_[part] = step / pixels;
    for (size_t n = 0; n < changes.size(); ++n) slopes_[n][part] = changes[n] / pixels;
  }

  // Across and along are found first, with little of the rest, and say how large a move is to be expected.
  cost_[kToward] = cost_[kRoll] = 1;
  invert_normals();
  const std::vector<Move> moves = solve(misses);
  const auto seen =
      static_cast<double>(std::ranges::count_if(angles_, [](const Angle& angle) { return !angle.misses.empty(); }));
  if (seen < 24 || seen < 0.85 * count || !std::isfinite(root_mean_square(misses))) return;
  double size_mm = 0;
  for (const size_t part : {kAcross, kAlong}) {
    const std::vector<double> pixels = part_of(moves, part);
    const std::vector<float> list = without_noise(pixels, part);
    is_seen_ = is_seen_ || root_mean_square(list) > kLeastWobblePixels * per_pixel_[part];
    size_mm = std::max(size_mm, root_mean_square(list));
    if (has_a_jump(pixels)) size_mm = HUGE_VAL;
  }
  is_seen_ = is_seen_ && size_mm < kMostWobbleOfDistance * values[BeadModel::kToAxis];
  if (!is_seen_) return;

  // A wobble has few independent values, however many angles show it. So all angles together cost what two would.
  noise_ = std::max(root_mean_square(misses), 0.01);
  const double size_deg =
      degrees(size_mm / std::max(std::hypot(values[BeadModel::kX], values[BeadModel::kY]), 20 * size_mm));
  for (size_t part = 0; part < kParts; ++part)
    cost_[part] = noise_ * std::sqrt(2 / seen) * per_pixel_[part] / (1.5 * (part == kRoll ? size_deg / 3 : size_mm));
  invert_normals();
}

void WobbleFit::invert_normals() {
  for (Angle& angle : angles_) {
    Eigen::Matrix4d normal = Eigen::Vector4d(cost_.data()).cwiseAbs2().asDiagonal();
    for (const size_t n : angle.misses) {
      const Eigen::Vector4d slopes(slopes_[n].data());
      normal += slopes * slopes.transpose();
    }
    const Eigen::Matrix4d inverse = normal.inverse();
    for (size_t part = 0; part < kParts; ++part)
      std::copy_n(inverse.data() + part * kParts, kParts, angle.inverse[part].begin());
  }
}

std::vector<WobbleFit::Move> WobbleFit::solve(std::vector<double>& misses) const {
  const auto product = [](const Move& a, const Move& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
  };
  std::vector<Move> moves;
  for (const Angle& angle : angles_) {
    Move pull = {};
    for (const size_t n : angle.misses) {
      for (size_t part = 0; part < kParts; ++part) pull[part] -= slopes_[n][part] * misses[n];
    }
    Move& move = moves.emplace_back();
    for (size_t part = 0; part < kParts; ++part) move[part] = product(angle.inverse[part], pull);
    for (const size_t n : angle.misses) misses[n] += product(slopes_[n], move);
  }
  return moves;
}

std::vector<double> WobbleFit::part_of(const std::vector<Move>& moves, size_t part) const {
  const size_t count = angles_.size();
  std::vector<double> pixels;
  for (size_t n = 0; n < count; ++n) {
    size_t back = 0;
    size_t on = 0;
    while (angles_[(n + count - back) % count].misses.empty()) ++back;
    while (angles_[(n + on) % count].misses.empty()) ++on;
    const double share = back == 0 ? 0 : static_cast<double>(back) / static_cast<double>(back + on);
    pixels.push_back(std::lerp(moves[(n + count - back) % count][part], moves[(n + on) % count][part], share));
  }
  return pixels;
}

std::vector<float> WobbleFit::without_noise(const std::vector<double>& pixels, size_t part) const {
  const size_t count = pixels.size();
  const auto phase = [](size_t harmonic, double angle_deg) {
    return std::polar(1.0, radians(static_cast<double>(harmonic) * angle_deg));
  };
  std::vector<std::complex<double>> harmonics(count / 2 + 1);
  std::vector<float> sizes;
  for (size_t h = 0; h < harmonics.size(); ++h) {
    for (size_t n = 0; n < count; ++n)
      harmonics[h] += pixels[n] * phase(h, -first_deg_ - 360.0 * static_cast<double>(n) / static_cast<double>(count));
    harmonics[h] *= (h == 0 || 2 * h == count ? 1.0 : 2.0) / static_cast<double>(count);
    sizes.push_back(static_cast<float>(std::abs(harmonics[h])));
  }
  // Noise has all harmonics alike. So has a gantry that jitters, which shows in its size alone.
  const double usual = median(sizes);
  const double jitter = usual * std::sqrt(static_cast<double>(count) / (4 * std::numbers::ln2));
  std::vector<float> spreads;
  for (const Angle& angle : angles_) spreads.push_back(static_cast<float>(std::sqrt(angle.inverse[part][part])));
  const bool jitters =
      (part == kAcross || part == kAlong) && jitter > std::max(kLeastJitterPixels, 2 * noise_ * median(spreads));
  const double least = jitters ? 0 : std::max(3.2 * usual, 0.01);
  std::vector<size_t> kept;
  for (size_t h = 0; h < harmonics.size(); ++h) {
    if (sizes[h] > least) kept.push_back(h);
  }
  std::vector<float> list(kept.empty() ? 0 : std::min(std::max<size_t>(12 * kept.back(), 36), 2 * count));
  for (size_t n = 0; n < list.size(); ++n) {
    const double angle_deg = 360.0 * static_cast<double>(n) / static_cast<double>(list.size());
    for (const size_t h : kept)
      list[n] += static_cast<float>((harmonics[h] * phase(h, angle_deg)).real() * per_pixel_[part]);
  }
  return list;
}

Fit WobbleFit::fit_geometry(const std::vector<double>& start, BeadModel::Freedom freedom) const {
  struct Belief {
    BeadModel::Unknown unknown;
    double value;
    double spread;
  };
  std::vector<Belief> beliefs;
  const auto residuals_of = [&](std::span<const double> values, std::vector<double>& residuals) {
    model_.add_misses(values, sightings_, {}, residuals);
    for (const Move& move : solve(residuals)) {
      for (size_t part = 0; part < kParts; ++part) residuals.push_back(cost_[part] * move[part]);
    }
    for (const Belief& belief : beliefs)
      residuals.push_back(noise_ * (values[belief.unknown] - belief.value) / belief.spread);
  };
  const std::vector<double> steps = model_.steps(start, freedom);
  const Fit unbiased = fit(start, steps, residuals_of);
  const Scanner& scanner = model_.scanner();
  beliefs = {
      {BeadModel::kRow, scanner.detector.center_row, 1},
      {BeadModel::kToDetector, scanner.geometry.source_to_detector_mm, 0.01 * scanner.geometry.source_to_detector_mm}};
  std::erase_if(beliefs, [&](const Belief& belief) {
    return std::abs(unbiased.values[belief.unknown] - belief.value) >
           3 * unbiased.uncertainties[belief.unknown] + 2 * belief.spread;
  });
  Fit found = fit(unbiased.values, steps, residuals_of);
  found.uncertainties = unbiased.uncertainties;  // the scanner file may be wrong
  found.residuals.resize(2 * sightings_.size());
  found.rms = root_mean_square(found.residuals);
  return found;
}

Wobble WobbleFit::wobble_for(std::span<const double> values) const {
  std::vector<double> misses;
  model_.add_misses(values, sightings_, {}, misses);
  const std::vector<Move> moves = solve(misses);
  Wobble wobble;
  for (size_t part = 0; part < kParts; ++part) wobble.*kWobbleLists[part] = without_noise(part_of(moves, part), part);
  return wobble;
}

}  // namespace tomoloop
