#pragma once

#include "recon/layout.hpp"

namespace tomoloop {

/// Views `first`, `first + stride`, ... below `end`.
struct ViewRange {
  int64_t first = 0;
  int64_t end = 0;
  int64_t stride = 1;
};

/// One piece of SIRT's work: find the residuals of `project`, then move `slices` by the residuals of `apply`.
struct SirtTask {
  int pass = 0;
  ViewRange project;
  ViewRange apply;
  SliceRange slices;
};

/// When SIRT does what, as a function of view numbers alone. Work comes in steps, one each `step_views` views, and a
/// step is one task for each front. A front is a subset in a pass, and follows the one before it down the scan.
///
/// - A circular scan is a single step: ordered subsets on the whole volume.
/// - A helix with subsets keeps its fronts a few views apart, and each updates all the slices that its views touch.
/// - A helix with one subset keeps them a view's reach apart, and each updates only the slices for which it has seen
///   all views. That equals plain SIRT on the whole volume.
///
/// Slices are numbered along the feed, from the lowest that the first view can touch.
class SirtSchedule {
 public:
  explicit SirtSchedule(const Scanner& scanner);

  [[nodiscard]] int64_t step_views() const noexcept { return step_views_; }
  [[nodiscard]] int fronts() const noexcept { return passes_ * static_cast<int>(subset_order_.size()); }

  /// A voxel's column sum in a task counts as no less than that of so many views.
  [[nodiscard]] float least_coverage() const noexcept { return least_coverage_; }

  /// Steps count from 1. Step n needs the views below n * step_views.
  [[nodiscard]] SirtTask task(int64_t step, int front) const noexcept;

  /// When `step` is done, no task needs the views or changes the slices below these.
  [[nodiscard]] int64_t finished_views(int64_t step) const noexcept;
  [[nodiscard]] int64_t final_slices(int64_t step) const noexcept;

  /// Where the table is planned to be in a view, in slices, and how far it may stray from there.
  [[nodiscard]] double planned_z(int64_t view) const noexcept {
    return first_z_ + static_cast<double>(view) * z_per_view_;
  }
  [[nodiscard]] double tolerance() const noexcept { return tolerance_; }

  /// The slices that the rays of a view at `z` cross.
  [[nodiscard]] SliceRange touched(double z) const noexcept;

  /// The slices that `views` can touch, wherever within the tolerance they lie.
  [[nodiscard]] SliceRange seen_by(ViewRange views) const noexcept;

  /// What has to be kept: views and slices in their rings, and the residuals of a task or, if they outlast it, of all.
  [[nodiscard]] int64_t ring_views() const noexcept;
  [[nodiscard]] int64_t ring_slices() const noexcept;
  [[nodiscard]] int64_t task_views() const noexcept;
  [[nodiscard]] int64_t task_slices() const noexcept;
  [[nodiscard]] bool keeps_residuals() const noexcept { return exact_; }

 private:
  [[nodiscard]] int64_t lowest_slice(int64_t view) const noexcept;
  [[nodiscard]] int64_t slices_for(int64_t views) const noexcept;

  int passes_;
  std::vector<int> subset_order_;
  bool helical_;
  bool exact_;
  Interval reach_;  ///< In slices.
  double z_per_view_;
  double tolerance_;
  double first_z_;
  float least_coverage_ = 0.05F;  ///< Without subsets, it only keeps rounding from ruling a voxel that is grazed.
  int64_t step_views_ = 0;
  double lag_views_ = 0;  ///< From one front to the next.
};

}  // namespace tomoloop
