#include "recon/checks/opposite_rays.hpp"

#include <algorithm>

namespace tomoloop {

OppositeRays::OppositeRays(const Scanner& scanner, const RaySamples& samples)
    : helical_(scanner.trajectory.helical()),
      flat_curves_(samples.flat_curves()),
      columns_(samples.columns()),
      mirror_(2 * (scanner.detector.axis_column - samples.first_column())),
      axis_column_(scanner.detector.axis_column),
      radius_columns_(long_side_columns(scanner.detector)),
      least_shift_(std::max(2.0, scanner.volume.voxel_mm / pixel_width_at_axis_mm(scanner))),
      middles_{std::vector<float>(columns_), std::vector<float>(columns_)},
      trials_(1) {
  for (int shift = 1; shift < 2 * columns_; shift += 1 + shift / 8) {
    for (const int signed_shift : {-shift, shift}) {
      const double mirror = mirror_ + signed_shift;
      if (std::min(mirror, 2 * (columns_ - 1) - mirror) >= std::max(columns_ / 8, 8)) trials_.push_back({signed_shift});
    }
  }
}

void OppositeRays::add(const RaySamples::Direction& earlier, const RaySamples::Direction& later, double shortfall_deg,
                       bool share_lines) noexcept {
  const double blur = radius_columns_ * radians(shortfall_deg);
  blur_columns_ = std::max(blur_columns_, blur);
  const auto reach = static_cast<int>(std::min(std::ceil(blur), 64.0));
  ++pairs_;
  exact_pairs_ += share_lines ? 1 : 0;
  if (helical_) {
    const Profile& a = earlier.profiles[RaySamples::flipped_ahead];
    const Profile& b = later.profiles[RaySamples::flipped_behind];
    if (share_lines) compare(a, b, reach, flipped_);
    try_axes(a, b, {&flipped_trial_, 1});
  }
  for (size_t curve = 0; curve < (helical_ ? 1 : flat_curves_); ++curve) {
    const Profile& a = earlier.profiles[helical_ ? size_t{RaySamples::ahead} : curve];
    const Profile& b = later.profiles[helical_ ? size_t{RaySamples::behind} : curve];
    if (share_lines) compare(a, b, reach, as_told_);
    try_axes(a, b, trials_);
  }
}

void OppositeRays::add_reversed(const RaySamples::Direction& earlier, const RaySamples::Direction& later) noexcept {
  for (size_t curve = 0; curve < (helical_ ? 1 : flat_curves_); ++curve)
    try_axes(earlier.profiles[curve], later.profiles[helical_ ? size_t{RaySamples::behind} : curve],
             {&reversed_trial_, 1});
}

void OppositeRays::compare(const Profile& a, const Profile& b, int blur, Mismatch& mismatch) const noexcept {
  const auto base = static_cast<int>(std::floor(mirror_));
  const double before = mismatch.excess;
  for (int n = std::max(base + 2 + blur - columns_, 0); n <= std::min(base - blur, columns_ - 1); ++n) {
    float low = HUGE_VALF;
    float high = -HUGE_VALF;
    bool measured = !std::isnan(a.low[n]);
    for (int m = base - n - blur; m <= base - n + 1 + blur; ++m) {
      measured = measured && !std::isnan(b.low[m]);
      low = std::min(low, b.low[m]);
      high = std::max(high, b.high[m]);
    }
    if (!measured) continue;
    const float level = std::max((a.middle(n) + (low + high) / 2) / 2, 0.F);
    // Drift and scatter differ between the two sides.
    const float slack = 0.03F + 0.02F * level;
    mismatch.excess += std::max({a.low[n] - high - slack, low - a.high[n] - slack, 0.F});
    mismatch.attenuation += level;
    ++mismatch.rays;
  }
  mismatch.worst[0] = std::max(mismatch.worst[0], mismatch.excess - before);
  std::ranges::sort(mismatch.worst);
}

void OppositeRays::try_axes(const Profile& a, const Profile& b, std::span<Trial> trials) noexcept {
  auto& [own, mirrored] = middles_;
  const auto base = static_cast<int>(std::floor(mirror_));
  const auto share = static_cast<float>(mirror_ - base);
  for (int n = 0; n < columns_; ++n) {
    own[n] = a.middle(n);
    mirrored[n] = b.middle(n) + (share > 0 ? share * (b.middle(std::min(n + 1, columns_ - 1)) - b.middle(n)) : 0);
  }
  for (Trial& trial : trials) {
    const int mirror = base + trial.shift;
    const int stride = std::clamp(std::abs(trial.shift) / 4, 1, 1 + columns_ / 64);
    std::array<double, 2> sums = {};
    double squares = 0;
    double differences = 0;
    double count = 0;
    for (int n = std::max(mirror + 1 - columns_, 0); n <= std::min(mirror, columns_ - 1); n += stride) {
      const double x = own[n];
      const double y = mirrored[mirror - n];
      if (std::isnan(x + y)) continue;
      sums = {sums[0] + x, sums[1] + y};
      squares += x * x + y * y;
      differences += (x - y) * (x - y);
      ++count;
    }
    if (count < 4) continue;
    trial.squares += stride * (differences - std::pow(sums[0] - sums[1], 2) / count);
    trial.variance += stride * (squares - (sums[0] * sums[0] + sums[1] * sums[1]) / count);
    trial.rays += stride * count;
  }
}

/// How many columns the axis lies from where it is said to be, if the profiles agree far better there.
std::optional<double> OppositeRays::better_axis_columns() const noexcept {
  const Trial& told = trials_.front();
  const auto misfit = [&](const Trial& trial) {
    return trial.rays >= std::max(told.rays / 8, 24.0) ? trial.misfit() : 1;
  };
  const Trial best = std::ranges::min(trials_, {}, misfit);
  // In a few pairs, or with little in view, a symmetric part of the object may pass for the axis.
  const bool certain =
      (pairs_ >= 4 && misfit(best) < (pairs_ >= 24 ? 0.2 : 0.1)) || as_told_.share(exact_pairs_) > 0.001;
  if (told.rays == 0 || !certain || std::abs(best.shift) < least_shift_ + blur_columns_) return std::nullopt;
  if (!(misfit(best) < std::min(told.misfit() / 3, 0.25))) return std::nullopt;
  return best.shift / 2.0;
}

bool OppositeRays::are_rows_flipped() const noexcept {
  const Trial& told = trials_.front();
  if (pairs_ < 8 || 2 * flipped_trial_.rays < told.rays) return false;
  const double share = as_told_.share(exact_pairs_);
  if (exact_pairs_ >= 8 && share > 0.004 && flipped_.share(exact_pairs_) < share / 5) return true;
  return told.misfit() > 0.02 && flipped_trial_.misfit() < std::min(told.misfit() / 6, 0.05) &&
         4 * flipped_trial_.variance > told.variance;
}

bool OppositeRays::is_reversed() const noexcept {
  const Trial& told = trials_.front();
  return pairs_ >= 8 && 2 * reversed_trial_.rays > told.rays && 2 * reversed_trial_.variance > told.variance &&
         told.misfit() > 5e-4 && reversed_trial_.misfit() < std::min(told.misfit() / 4, 0.05);
}

bool OppositeRays::conclude(Interval table, bool explained, FaultLog& faults) noexcept {
  const double share = as_told_.share(exact_pairs_);
  bool noted = true;
  if (are_rows_flipped()) {
    faults.note(Fault::rows_flipped, table);
  } else if (is_reversed()) {
    faults.note(Fault::rotation_reversed, table);
  } else if (const std::optional<double> columns = better_axis_columns()) {
    faults.note(Fault::axis_off, table, axis_column_ + *columns);
  } else if (share > (exact_pairs_ >= 8 ? 0.02 : exact_pairs_ >= 3 ? 0.04 : 0.15) && !explained) {
    faults.note(Fault::views_disagree, table, 100 * share);
  } else {
    noted = false;
  }
  return noted;
}

void OppositeRays::forget() noexcept {
  as_told_ = flipped_ = {};
  for (Trial& trial : trials_) trial = {trial.shift};
  flipped_trial_ = reversed_trial_ = {};
  pairs_ = exact_pairs_ = 0;
  blur_columns_ = 0;
}

}  // namespace tomoloop
