#include "recon/sirt.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "recon/row_sum.hpp"

namespace tomoloop {
namespace {

constexpr int64_t kNoLimit = std::numeric_limits<int64_t>::max() / 2;

/// A count that is far beyond any memory, cut so that sizes made from it cannot overflow.
size_t bounded(int64_t count) { return static_cast<size_t>(std::min<int64_t>(count, int64_t{1} << 29)); }

}  // namespace

ProjectorPlan plan_projector(const Scanner& scanner) {
  const SirtSchedule schedule(scanner);
  const RowRange rows = rows_in_use(scanner);
  const bool flip = scanner.trajectory.slice_direction() < 0;
  ProjectorPlan plan{
      .input = ViewLayout(scanner.detector),
      .rows = rows,
      .flip_rows = flip,
      .geometry = kernel_geometry(scanner, rows),
      .cone_cosines = {},
      .fan_angles_rad = {},
      .border_mm = static_cast<float>(scanner.volume.voxel_mm + pixel_width_at_axis_mm(scanner)),
      .least_distance_mm = static_cast<float>(scanner.geometry.source_to_axis_mm - volume_radius_mm(scanner)),
      .least_column_sum = schedule.least_coverage() * view_weight_at_axis(kernel_geometry(scanner, rows)),
      .most_views = static_cast<int>(bounded(schedule.task_views())),
      .most_slices = static_cast<int>(bounded(schedule.task_slices())),
      .passes = scanner.recon.iterations};
  for (int column = 0; column < scanner.detector.columns; ++column) {
    plan.fan_angles_rad.push_back(static_cast<float>(fan_angle_rad(scanner, column)));
    for (int row = 0; row < rows.count; ++row) {
      plan.cone_cosines.push_back(
          static_cast<float>(cone_cosine(scanner, column, rows.first + (flip ? rows.count - 1 - row : row))));
    }
  }
  plan.cone_cosines.resize(plan.measured_size());
  return plan;
}

Sirt::Sirt(const Scanner& scanner, Backend& backend, int batch)
    : scanner_(scanner),
      backend_(backend),
      schedule_(scanner),
      volume_{nullptr, scanner.volume.nx, scanner.volume.ny, kLanes,
              static_cast<int>(bounded(schedule_.ring_slices()) / kLanes)},
      destinations_(batch) {
  volume_ = backend.allocate_volume(
      volume_, fmt::format("the volume of {} x {} x {} voxels", volume_.nx, volume_.ny, schedule_.ring_slices()));
  const ProjectorPlan plan = plan_projector(scanner);
  const size_t views = bounded(schedule_.ring_views());
  measured_size_ = plan.measured_size();
  rays_size_ = plan.rays_size();
  const std::string purpose = fmt::format("the {} views that SIRT has to keep", views);
  measured_ = backend.allocate<float>(views * measured_size_, Memory::device, purpose);
  rays_ = backend.allocate<float>((schedule_.keeps_residuals() ? views : plan.most_views) * rays_size_, Memory::device,
                                  purpose);
  projector_ = backend.make_projector(plan);
  stored_.resize(views);
  gathered_.reserve(plan.most_views);
  lost_by_slice_.resize(static_cast<size_t>(volume_.slabs) * kLanes);
}

void Sirt::begin_scan() noexcept {
  projector_->begin_scan();
  std::ranges::fill(stored_, StoredView());
  std::ranges::fill(lost_by_slice_, 0);
  anchored_ = false;
  slice_limit_ = scanner_.volume.nz > 0 ? scanner_.volume.nz : kNoLimit;
  views_end_ = kNoLimit;
  views_counted_ = views_lost_ = steps_ = published_ = retired_ = views_off_course_ = 0;
}

/// Lays the ring's grid on the published slices. If the first view says that the table is somewhere else than
/// planned, the whole scan is taken to be.
void Sirt::anchor(const View& first) noexcept {
  const Volume& grid = scanner_.volume;
  double shift_mm = first.pose.z_mm - scanner_.trajectory.pose(first.index).z_mm;
  if (std::abs(shift_mm) <= (schedule_.tolerance() - 0.5) * grid.slice_mm / 2) shift_mm = 0;
  const bool follows = scanner_.trajectory.helical() && !grid.first_slice_given;
  first_slice_mm_ = grid.first_slice_mm + (follows ? shift_mm : 0);
  const double ahead_mm =
      scanner_.trajectory.slice_direction() * (first_slice_mm_ - scanner_.trajectory.start_z_mm - shift_mm);
  const double first_slice = std::clamp(schedule_.planned_z(0) + ahead_mm / grid.slice_mm, -1e17, 1e17);
  first_slice_ = std::llround(first_slice);
  z_offset_ = static_cast<double>(first_slice_) - first_slice;
  anchored_ = true;
}

double Sirt::in_ring(double z_mm) const noexcept {
  return static_cast<double>(first_slice_) +
         scanner_.trajectory.slice_direction() * (z_mm - first_slice_mm_) / scanner_.volume.slice_mm;
}

void Sirt::add(std::span<const View> views, const float* corrected, const View* /*next*/, SliceSink& sink) noexcept {
  if (!anchored_) anchor(views.front());
  const bool helical = scanner_.trajectory.helical();
  const auto due = [&] { return (steps_ + 1) * schedule_.step_views(); };
  // The ring holds one step's views. After a gap, the steps that fell due must make room first.
  for (size_t n = 0; n < views.size();) {
    while (views[n].index >= due()) run_step(sink);
    std::ranges::fill(destinations_, nullptr);
    for (; n < views.size() && views[n].index < due(); ++n) {
      const View& view = views[n];
      const double z = in_ring(view.pose.z_mm);
      if (std::abs(z - schedule_.planned_z(view.index)) > schedule_.tolerance()) {
        ++views_off_course_;
        continue;
      }
      count_lost_views(view.index);
      ++views_counted_;
      const size_t slot = view.index % stored_.size();
      stored_[slot] = {view.index, view.pose.angle_deg, z};
      destinations_[n] = measured_ + slot * measured_size_;
    }
    projector_->keep(corrected, std::span(destinations_).first(views.size()));
  }
  if (helical && views.back().index + 1 == due()) run_step(sink);
}

SolverReport Sirt::finish(int64_t views_expected, SliceSink& sink) noexcept {
  const Trajectory& trajectory = scanner_.trajectory;
  views_end_ = trajectory.helical() ? views_expected : trajectory.views;
  // An aborted scan gives the slices up to its last view, and none for the planned views after that.
  const int64_t views_had = std::max<int64_t>(views_counted_, 1);
  const int64_t last_view = views_end_ - views_had <= schedule_.step_views() ? views_end_ - 1 : views_had - 1;
  if (scanner_.volume.nz == 0) {
    const double last_z = schedule_.planned_z(last_view) + z_offset_ - static_cast<double>(first_slice_);
    slice_limit_ = covered_slices(scanner_, 0, trajectory.slice_direction() * last_z * scanner_.volume.slice_mm);
  }
  while (schedule_.finished_views(steps_) <= last_view) run_step(sink);
  count_lost_views(std::min(views_end_, steps_ * schedule_.step_views()));
  publish_before(first_slice_ + slice_limit_, sink);
  backend_.clear(volume_.voxels, volume_.size());

  SolverReport report{.views_off_course = views_off_course_, .passes = scanner_.recon.iterations};
  for (int pass = 0; pass < report.passes; ++pass) report.residuals[pass] = projector_->residual(pass);
  return report;
}

void Sirt::count_lost_views(int64_t end) noexcept {
  for (; views_counted_ < end; ++views_counted_, ++views_lost_) {
    const SliceRange slices = schedule_.touched(schedule_.planned_z(views_counted_) + z_offset_);
    for (int64_t k = slices.first; k < slices.end; ++k) ++lost_by_slice_[k % lost_by_slice_.size()];
  }
}

void Sirt::run_step(SliceSink& sink) noexcept {
  ++steps_;
  count_lost_views(std::min(views_end_, steps_ * schedule_.step_views()));
  for (int front = 0; front < schedule_.fronts(); ++front) {
    const SirtTask task = schedule_.task(steps_, front);
    run(task);
    // A preview is the published slice nearest the middle of the newest work, once for each pass.
    const int64_t slice = std::clamp((task.slices.first + task.slices.end) / 2, first_slice_ + published_,
                                     first_slice_ + std::max(published_, slice_limit_ - 1));
    const bool in_view = slice >= task.slices.first && slice < task.slices.end && published_ < slice_limit_;
    if (in_view && (front + 1) % scanner_.recon.subsets == 0)
      offer_preview(backend_, volume_, slice, 1, sink, describe(slice));
  }
  publish_before(schedule_.final_slices(steps_), sink);
}

void Sirt::run(const SirtTask& task) noexcept {
  const SliceRange seen = schedule_.seen_by(task.project);
  if (const auto views = gather(task.project, seen); !views.empty()) {
    projector_->forward(volume_, seen, views);
    projector_->weigh_residual(views, task.pass);
    projector_->integrate(views);
  }
  if (const auto views = gather(task.apply, task.slices); !views.empty() && task.slices.count() > 0) {
    projector_->update(views, static_cast<float>(scanner_.recon.relaxation), volume_, task.slices);
  }
}

std::span<const RayView> Sirt::gather(ViewRange range, SliceRange slices) noexcept {
  gathered_.clear();
  for (int64_t view = range.first; view < range.end; view += range.stride) {
    const size_t slot = view % stored_.size();
    const StoredView& stored = stored_[slot];
    if (stored.index != view) continue;
    gathered_.push_back({kernel_pose(stored.angle_deg, stored.z - static_cast<double>(slices.in_slabs().first)),
                         measured_ + slot * measured_size_,
                         rays_ + (schedule_.keeps_residuals() ? slot : gathered_.size()) * rays_size_});
  }
  return gathered_;
}

/// Publishes up to the ring's slice `ring_end`, and clears the slabs below it for reuse.
void Sirt::publish_before(int64_t ring_end, SliceSink& sink) noexcept {
  const auto publish = [&](int64_t end) {
    const SliceRange slices{first_slice_ + published_, std::min(end, first_slice_ + slice_limit_)};
    publish_slices(backend_, volume_, slices, 1, sink, [&](int64_t slice) { return describe(slice); });
    published_ += std::max<int64_t>(slices.end - slices.first, 0);
  };
  // Slices that were asked for, but lie outside all that the scan has touched, are empty.
  const auto publish_empty = [&](int64_t end) {
    for (; published_ < std::min(end - first_slice_, slice_limit_); ++published_) {
      float* pixels = sink.take_slice();
      std::fill_n(pixels, scanner_.volume.slice_voxels(), 0.F);
      SliceInfo info = describe(first_slice_ + published_);
      info.views_missing = views_lost_;
      sink.publish(pixels, info);
    }
  };
  const int64_t live_end = std::min(ring_end, retired_ + std::ssize(lost_by_slice_));
  publish_empty(0);
  publish(live_end);
  publish_empty(ring_end);
  for (; retired_ + kLanes <= live_end; retired_ += kLanes) {
    backend_.clear(volume_.slice(retired_), volume_.slab_size());
    std::fill_n(&lost_by_slice_[retired_ % lost_by_slice_.size()], kLanes, 0);
  }
}

SliceInfo Sirt::describe(int64_t ring_slice) const noexcept {
  const int64_t index = ring_slice - first_slice_;
  const double along_mm = scanner_.trajectory.slice_direction() * static_cast<double>(index) * scanner_.volume.slice_mm;
  return {false, index, first_slice_mm_ + along_mm,
          lost_by_slice_[std::max<int64_t>(ring_slice, 0) % lost_by_slice_.size()]};
}

}  // namespace tomoloop
