#include "recon/fbp/fbp.hpp"

#include <fmt/format.h>

namespace tomoloop {
namespace {

SliceRange wanted_slices(const Volume& grid) { return {grid.part.first, std::min(grid.part.end, grid.nz)}; }

SlabRingBuffer allocate_volume(const Volume& grid, Backend& backend) {
  const int depth = grid.nz <= kMaxThinSlices ? 1 : kLanes;
  const SliceRange slices = wanted_slices(grid);
  const int first_slab = static_cast<int>(slices.first) / depth;
  return backend.allocate_volume(
      {nullptr, grid.nx, grid.ny, depth, groups_of(depth, static_cast<int>(slices.end)) - first_slab, first_slab},
      fmt::format("the volume of {} x {} x {} voxels", grid.nx, grid.ny, slices.count()));
}

}  // namespace

CircularFbp::CircularFbp(const Scanner& scanner, Backend& backend, bool thin, int batch)
    : slice_mm_(scanner.volume.slice_mm),
      weights_(scanner),
      stride_(ViewLayout(scanner.detector).stride),
      column_weights_(batch * stride_),
      poses_(batch) {
  const FilterPlan plan = plan_filter(scanner, thin);
  filtered_ = backend.allocate<float>(batch * plan.output.view_size, Memory::device, "the filtered views");
  filter_ = backend.make_filter(plan, batch);
  backprojector_ = backend.make_backprojector(plan_backprojector(scanner, plan), batch);
}

void CircularFbp::add(std::span<const View> views, const float* corrected, const View* next,
                      const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept {
  const auto weights = std::span(column_weights_).first(views.size() * stride_);
  weights_.weigh(views, next, weights);
  for (size_t n = 0; n < views.size(); ++n) {
    const Pose pose = views[n].pose;
    poses_[n] = kernel_pose(pose.angle_deg, static_cast<double>(slice) + (pose.z_mm - z_mm) / slice_mm_);
  }
  filter_->filter(corrected, weights, filtered_);
  backprojector_->backproject(filtered_, std::span(poses_).first(views.size()), volume);
}

FbpSolver::FbpSolver(const Scanner& scanner, Backend& backend, int batch)
    : grid_(scanner.volume),
      backend_(backend),
      volume_(allocate_volume(grid_, backend)),
      fbp_(scanner, backend, volume_.depth == 1, batch) {}

void FbpSolver::begin_scan() noexcept {
  fbp_.begin_scan();
  views_added_ = 0;
}

void FbpSolver::add(std::span<const View> views, const float* corrected, const View* next, SliceSink& sink) noexcept {
  fbp_.add(views, corrected, next, volume_, 0, grid_.first_slice_mm);
  views_added_ += std::ssize(views);
  const int64_t middle = grid_.part.first + wanted_slices(grid_).count() / 2;
  if (float* const pixels = next != nullptr ? sink.take_preview() : nullptr; pixels != nullptr)
    publish_preview(backend_, volume_, middle, fbp_.scale(), pixels, sink, describe(middle, next->index));
}

SolverReport FbpSolver::finish(int64_t views_expected, SliceSink& sink) noexcept {
  publish_slices(backend_, volume_, wanted_slices(grid_), fbp_.scale(), sink,
                 [&](int64_t slice) { return describe(slice, views_expected); });
  backend_.clear(volume_.voxels, volume_.size());
  return {.angles_off_plan = fbp_.off_plan()};
}

SliceInfo FbpSolver::describe(int64_t slice, int64_t views_expected) const noexcept {
  return {false, slice - grid_.part.first, grid_.first_slice_mm + static_cast<double>(slice) * grid_.slice_mm,
          views_expected - views_added_};
}

}  // namespace tomoloop
