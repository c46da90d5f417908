#include "recon/fbp/fbp.hpp"

#include <fmt/format.h>

#include "recon/fbp/posed_fbp.hpp"

namespace tomoloop {
namespace {

SlabRingBuffer allocate_volume(const Scanner& scanner, Backend& backend) {
  const Volume& grid = scanner.volume;
  const int depth = grid.nz <= kMaxThinSlices && !scanner.poses.are_free() ? 1 : kLanes;
  const SliceRange slices = wanted_slices(grid);
  const int first_slab = static_cast<int>(slices.first) / depth;
  return backend.allocate_volume(
      {nullptr, grid.nx, grid.ny, depth, groups_of(depth, static_cast<int>(slices.end)) - first_slab, first_slab},
      fmt::format("the volume of {} x {} x {} voxels", grid.nx, grid.ny, slices.count()));
}

}  // namespace

FilterPlan plan_voxel_means(const Scanner& scanner, bool thin) {
  FilterPlan plan = plan_filter(scanner, thin);
  // Finer voxels sample all that the filter passes, and a mean would only blur.
  if (const double columns = scanner.volume.voxel_mm / pixel_width_at_axis_mm(scanner); columns > 1.501)
    average_over(columns, plan.spectrum);
  return plan;
}

SliceInfo describe_slice(const Volume& grid, int64_t slice, int64_t views_missing) {
  return {false, slice - grid.part.first, grid.first_slice_mm + static_cast<double>(slice) * grid.slice_mm,
          views_missing};
}

ViewFiltering::ViewFiltering(const Scanner& scanner, Backend& backend, const FilterPlan& plan, int batch)
    : weights(scanner),
      slice_mm_(scanner.volume.slice_mm),
      stride_(ViewLayout(scanner.detector).stride),
      column_weights_(batch * stride_),
      poses_(batch),
      filtered_(backend.allocate<float>(batch * plan.output.view_size, Memory::device, "the filtered views")),
      filter_(backend.make_filter(plan, batch)) {}

ViewFiltering::Filtered ViewFiltering::filter(const ViewBatch& batch, int64_t slice, double z_mm) noexcept {
  const auto [views, corrected, next] = batch;
  const auto by_column = std::span(column_weights_).first(views.size() * stride_);
  weights.weigh(views, next, by_column);
  for (size_t n = 0; n < views.size(); ++n) {
    poses_[n] =
        upright_pose(views[n].pose.angle_deg, static_cast<double>(slice) + (views[n].pose.z_mm - z_mm) / slice_mm_);
  }
  filter_->filter(corrected, by_column, filtered_);
  return {filtered_, std::span(poses_).first(views.size())};
}

CircularFbp::CircularFbp(const Scanner& scanner, Backend& backend, const FilterPlan& plan, int batch, ShellFit fit)
    : filtering_(scanner, backend, plan, batch),
      backprojector_(backend.make_backprojector(plan_backprojector(scanner, plan, fit), batch)) {}

void CircularFbp::add(const ViewBatch& batch, const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept {
  const auto [views, poses] = filtering_.filter(batch, slice, z_mm);
  backprojector_->backproject(views, poses, volume);
}

FbpSolver::FbpSolver(const Scanner& scanner, Backend& backend, SliceOutlet& outlet, int batch)
    : grid_(scanner.volume),
      backend_(backend),
      outlet_(outlet),
      volume_(allocate_volume(scanner, backend)),
      averager_(PosedFbp::as_sampled(scanner), backend, batch) {
  if (scanner.poses.are_free()) {
    fbp_ = std::make_unique<PosedFbp>(scanner, backend, volume_, batch);
  } else {
    fbp_ = std::make_unique<CircularFbp>(scanner, backend, plan_voxel_means(scanner, volume_.depth == 1), batch,
                                         ShellFit::to_volume);
  }
}

void FbpSolver::begin_scan() noexcept {
  fbp_->begin_scan();
  views_added_ = 0;
}

void FbpSolver::add(const ViewBatch& batch) noexcept {
  averager_.average(batch);
  fbp_->add(batch, volume_, 0, grid_.first_slice_mm);
  views_added_ += std::ssize(batch.views);
  const int64_t middle = grid_.part.first + wanted_slices(grid_).count() / 2;
  if (batch.next != nullptr && outlet_.begin_preview(PreviewKind::repeated))
    outlet_.publish_preview(volume_, middle, fbp_->weights().scale(),
                            describe_slice(grid_, middle, batch.next->index - views_added_));
}

SolverReport FbpSolver::finish(int64_t views_expected) noexcept {
  outlet_.publish(volume_, wanted_slices(grid_), fbp_->weights().scale(),
                  [&](int64_t slice) { return describe_slice(grid_, slice, views_expected - views_added_); });
  backend_.clear(volume_.voxels, volume_.size());
  return {.angles_off_plan = fbp_->weights().off_plan()};
}

}  // namespace tomoloop
