#include "recon/sirt_schedule.hpp"

#include <algorithm>
#include <numeric>

namespace tomoloop {
namespace {

/// Each subset lies far from those just before it.
std::vector<int> golden_order(int subsets) {
  std::vector<int> by_phase(subsets);
  std::iota(by_phase.begin(), by_phase.end(), 0);
  std::ranges::sort(by_phase, {}, [](int n) { return std::fmod(n * std::numbers::phi, 1); });
  std::vector<int> order(subsets);
  for (int subset = 0; subset < subsets; ++subset) order[by_phase[subset]] = subset;
  return order;
}

Interval reach_in_slices(const Scanner& scanner) {
  const Interval reach =
      scanner.trajectory.helical() ? reach_along_feed_mm(scanner) : reach_mm(scanner, rows_in_use(scanner));
  return {reach.low / scanner.volume.slice_mm, reach.high / scanner.volume.slice_mm};
}

}  // namespace

SirtSchedule::SirtSchedule(const Scanner& scanner)
    : passes_(scanner.recon.iterations),
      subset_order_(golden_order(scanner.recon.subsets)),
      helical_(scanner.trajectory.helical()),
      exact_(helical_ && scanner.recon.subsets == 1),
      reach_(reach_in_slices(scanner)),
      z_per_view_(std::abs(scanner.trajectory.feed_mm_per_view()) / scanner.volume.slice_mm),
      // Half a slice of it is for laying the grid on the published slices.
      tolerance_(0.5 + (helical_ ? 0.1 * z_per_view_ * scanner.trajectory.views_per_turn() : 1)),
      first_z_(tolerance_ - reach_.low + 1) {
  const double turn = scanner.trajectory.views_per_turn();
  step_views_ = helical_ ? std::llround(turn) : scanner.trajectory.views;
  if (exact_) {
    lag_views_ = std::ceil((reach_.high - reach_.low + 2 * tolerance_ + 1) / z_per_view_) + 1;
  } else if (helical_) {
    const double row_mm = pixel_height_at_axis_mm(scanner);
    const double views_per_mm = 1 / std::abs(scanner.trajectory.feed_mm_per_view());
    // A front overshoots just behind the voxels that are still empty. The next pass must stay clear of those.
    const double pass_lag = std::max(turn / passes_, 1.25 * std::max(row_mm, scanner.volume.slice_mm) * views_per_mm);
    lag_views_ = pass_lag / scanner.recon.subsets;
    // A voxel at the end of a task's range is seen by a few of its views only, and gets the rest from the next step.
    // Divided by so small a sum, it would take a whole step from each: streaks, and with few rows, divergence.
    const double views_in_sight = std::min(scanner.detector.rows * row_mm * views_per_mm, turn);
    least_coverage_ = std::max(least_coverage_, static_cast<float>(0.8 * views_in_sight / scanner.recon.subsets));
  }
}

SliceRange SirtSchedule::touched(double z) const noexcept {
  return {static_cast<int64_t>(std::floor(z + reach_.low + 0.5)),
          static_cast<int64_t>(std::floor(z + reach_.high + 0.5)) + 1};
}

int64_t SirtSchedule::lowest_slice(int64_t view) const noexcept {
  return view > 0 ? touched(planned_z(view) - tolerance_).first : 0;
}

SliceRange SirtSchedule::seen_by(ViewRange views) const noexcept {
  return {lowest_slice(views.first), views.end > 0 ? touched(planned_z(views.end) + tolerance_).end : 0};
}

SirtTask SirtSchedule::task(int64_t step, int front) const noexcept {
  const auto subsets = std::ssize(subset_order_);
  const int64_t end = step * step_views_ - std::llround(front * lag_views_);
  const int64_t start = std::max<int64_t>(end - step_views_, 0);
  const int64_t first = start + (subset_order_[front % subsets] + subsets - start % subsets) % subsets;
  SirtTask task{static_cast<int>(front / subsets), {first, end, subsets}, {first, end, subsets}, {}};
  if (exact_) {
    task.apply.first = std::max<int64_t>(start - std::llround(lag_views_), 0);
    task.slices = {lowest_slice(start), lowest_slice(end)};
  } else {
    task.slices = seen_by({start, end});
  }
  return task;
}

int64_t SirtSchedule::finished_views(int64_t step) const noexcept {
  return step * step_views_ - std::llround((exact_ ? fronts() : fronts() - 1) * lag_views_);
}

int64_t SirtSchedule::final_slices(int64_t step) const noexcept {
  return helical_ ? lowest_slice(task(step, fronts() - 1).project.end) : 0;
}

int64_t SirtSchedule::slices_for(int64_t views) const noexcept {
  const double span = static_cast<double>(views) * z_per_view_ + reach_.high - reach_.low + 2 * tolerance_;
  return round_up<int64_t>(std::llround(span) + 4, kLanes) + (helical_ ? kLanes : 0);
}

int64_t SirtSchedule::ring_views() const noexcept { return step_views_ - finished_views(0); }
int64_t SirtSchedule::ring_slices() const noexcept { return slices_for(ring_views()); }
int64_t SirtSchedule::task_slices() const noexcept { return slices_for(step_views_); }

int64_t SirtSchedule::task_views() const noexcept {
  return step_views_ / std::ssize(subset_order_) + 1 + (exact_ ? std::llround(lag_views_) : 0);
}

}  // namespace tomoloop
