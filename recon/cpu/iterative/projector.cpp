// The system models. Going forward, threads share out the views, and going back, the voxels: each sum has one owner and
// a fixed order.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/iterative/projector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/iterative/blob-inl.hpp"
#include "recon/cpu/iterative/distance_driven-inl.hpp"
#include "recon/cpu/iterative/line_models-inl.hpp"
#include "recon/cpu/iterative/step-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

/// Blocks are walked tile by tile, which keeps the rays that they meet in the second-level cache.
using Tile = BlockTile<16>;

class CpuProjectorPair final : public ProjectorPair {
 public:
  CpuProjectorPair(Cpu& cpu, const ProjectorPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        blobs_(plan.model == Projector::blob),
        sums_(cpu, sums_size() * plan.ray_sets()),
        weights_(cpu, size_t{kColumns} * plan.geometry.columns),
        starts_(cpu, max_runs()),
        phases_(cpu, max_runs()),
        blends_(cpu, size_t{kColumns} * plan.ray_stride() + kOverhang),
        lines_(cpu, blob_line_size(plan.max_slices)),
        views_(static_cast<size_t>(plan.max_views) * plan.ray_sets()) {}

  void forward(const SlabRingBuffer& volume, SliceRange slices, std::span<const RayView> given) noexcept override {
    share_views(pool_, on_grid(given, 0), [&](std::span<const RayView> views, int worker) {
      forward_group(volume, slices.in_slabs(), views, worker);
    });
  }

  void prepare(std::span<const RayView> views) noexcept override {
    if (plan_.model == Projector::joseph) return;
    pool_.run(views.size(), [&](int n, int /*worker*/) {
      for (int set = 0; set < plan_.ray_sets(); ++set) integrate(views[n].rays + set * plan_.rays_size());
    });
  }

  void update(std::span<const RayView> views, const Step& step, const SlabRingBuffer& volume,
              SliceRange slices) noexcept override {
    std::array<std::span<const RayView>, 2> sets;
    for (int set = 0; set < plan_.ray_sets(); ++set) sets[set] = on_grid(views, set);
    pool_.run(Tile::tiles(plan_.geometry), [&](int n, int worker) {
      Workspace work = workspace(slices.in_slabs(), worker);
      Tile tile;
      tile.place(plan_.geometry, n);
      for (const VoxelBlock& block : tile.placed()) {
        for (int set = plan_.ray_sets() - 1; set >= 0; --set) {
          work.sums = sums_[worker] + set * sums_size();
          back_block(block, sets[set], work, worker);
        }
        const float* values = work.back_sums(0, 0);
        take_step(plan_, block,
                  {values, values + kWidth, values + (plan_.weighted ? sums_size() : 0), work.back_stride(),
                   ptrdiff_t{2} * kWidth},
                  step, volume, slices);
      }
    });
  }

 private:
  [[nodiscard]] int max_cells() const { return blobs_ ? half_slices(plan_.max_slices) : plan_.max_slices; }
  [[nodiscard]] size_t sums_size() const { return size_t{kColumns} * (2 * max_cells() + 4 * kOverhang); }
  [[nodiscard]] size_t max_runs() const {
    return size_t{kMaxRuns} * (std::max(max_cells(), plan_.ray_stride()) / kWidth + 1);
  }

  [[nodiscard]] Workspace workspace(SliceRange slabs, int worker) const {
    return {plan_,
            plan_.geometry,
            plan_.ray_stride(),
            slabs.count(),
            sums_[worker],
            weights_[worker],
            starts_[worker],
            phases_[worker],
            blends_[worker],
            {},
            {}};
  }

  static Workspace in_halves(const Workspace& whole) {
    Workspace work = whole;
    work.geometry.row_scale /= 2;
    work.slices = half_slices(work.slices);
    return work;
  }

  /// The views with one of their sets of rays, and with their z on the grid that the kernels work on.
  std::span<const RayView> on_grid(std::span<const RayView> views, int set) {
    const auto adapted = std::span(views_).subspan(static_cast<size_t>(set) * plan_.max_views, views.size());
    std::ranges::transform(views, adapted.begin(), [&](RayView view) {
      if (blobs_) view.pose.z = in_half_slices(view.pose.z);
      view.rays += set * plan_.rays_size();
      return view;
    });
    return adapted;
  }

  void forward_group(const SlabRingBuffer& volume, SliceRange slabs, std::span<const RayView> views, int worker) const {
    for (const RayView& view : views) std::fill_n(view.rays, plan_.rays_size(), 0.F);
    Workspace work = blobs_ ? in_halves(workspace(slabs, worker)) : workspace(slabs, worker);
    Tile tile;
    for (int n = 0; n < Tile::tiles(plan_.geometry); ++n) {
      tile.place(plan_.geometry, n);
      for (const VoxelBlock& block : tile.placed()) forward_block(block, volume, slabs, views, work, worker);
    }
  }

  HWY_INLINE void forward_block(const VoxelBlock& block, const SlabRingBuffer& volume, SliceRange slabs,
                                std::span<const RayView> views, Workspace& work, int worker) const {
    switch (plan_.model) {
      case Projector::distance_driven:
        sum_slices(block, volume, slabs.first, work);
        for_shadows<Footprint::segment, project<Footprint::segment>>(block, views, work);
        break;
      case Projector::joseph:
        copy_slices(block, volume, slabs.first, work);
        for_crossings<Projector::joseph>(project_lines<Projector::joseph>, block, views, work);
        break;
      case Projector::siddon:
        copy_slices(block, volume, slabs.first, work);
        for_crossings<Projector::siddon>(project_lines<Projector::siddon>, block, views, work);
        break;
      case Projector::blob:
        sum_blobs(block, volume, slabs, lines_[worker], work);
        for_shadows<Footprint::blob, project<Footprint::blob>>(block, views, work);
        break;
    }
  }

  void back_block(const VoxelBlock& block, std::span<const RayView> views, Workspace& work, int worker) const {
    if (blobs_) {
      Workspace halves = in_halves(work);
      std::fill_n(halves.sums, kColumns * halves.back_stride(), 0.F);
      for_shadows<Footprint::blob, backproject<Footprint::blob>>(block, views, halves);
      collect_blobs(halves, lines_[worker], work);
      return;
    }
    std::fill_n(work.sums, kColumns * work.back_stride(), 0.F);
    if (plan_.model == Projector::siddon) {
      for_crossings<Projector::siddon>(backproject_siddon, block, views, work);
    } else if (plan_.model == Projector::joseph) {
      for_shadows<Footprint::pixel, backproject_linear>(block, views, work);
    } else {
      for_shadows<Footprint::segment, backproject<Footprint::segment>>(block, views, work);
    }
  }

  void integrate(float* rays) const {
    for (int column = 0; column < plan_.geometry.columns; ++column, rays += plan_.ray_stride()) {
      Floats carry = zeros();
      for (int first = 0; first <= plan_.geometry.rows; first += kWidth) {
        const Floats values = hn::IfThenElseZero(lanes() + all(first) > zeros(), load(rays + first));
        store(running_sum(values, carry), rays + first);
      }
    }
  }

  ThreadPool& pool_;
  ProjectorPlan plan_;
  bool blobs_;
  Scratch<float> sums_;  ///< The sums of each set of rays.
  Scratch<float> weights_;
  Scratch<int32_t> starts_;
  Scratch<float> phases_;
  Scratch<float> blends_;
  Scratch<float> lines_;
  std::vector<RayView> views_;
};

}  // namespace

std::unique_ptr<ProjectorPair> new_projector(Cpu& cpu, const ProjectorPlan& plan) {
  return std::make_unique<CpuProjectorPair>(cpu, plan);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_projector);

std::unique_ptr<ProjectorPair> make_cpu_projector(Cpu& cpu, const ProjectorPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_projector)(cpu, plan);
}

}  // namespace tomoloop
#endif
