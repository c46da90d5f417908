// SIRT's kernels. Going forward, threads share out the views, and going back, the voxels: each sum has one owner
// and a fixed order.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"
#include "recon/row_sum.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/projector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/distance_driven-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

/// Blocks are walked tile by tile, which keeps the rays that they meet in the second-level cache.
constexpr int kTileSide = 16;

/// Views whose shadows are cast in one go, and that one worker projects in one walk over the volume.
constexpr size_t kViewGroup = 24;

class CpuProjector final : public ProjectorPair {
 public:
  CpuProjector(Cpu& cpu, const ProjectorPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        tiles_across_(groups_of(kTileSide, plan.geometry.nx)),
        tiles_(tiles_across_ * groups_of(kTileSide, plan.geometry.ny)),
        sums_(cpu, size_t{kColumns} * (2 * plan.most_slices + 4 * kOverhang)),
        weights_(cpu, size_t{kColumns} * plan.geometry.columns),
        starts_(cpu, most_runs()),
        phases_(cpu, most_runs()),
        blends_(cpu, size_t{kColumns} * plan.ray_stride() + kOverhang),
        view_errors_(plan.most_views),
        pass_errors_(plan.passes) {
    for (const float angle : plan.fan_angles_rad) fan_.push_back({std::cos(angle), std::sin(angle)});
  }

  void begin_scan() noexcept override { std::ranges::fill(pass_errors_, SquaredError()); }

  void keep(const float* views, std::span<float* const> measured) noexcept override {
    pool_.run(measured.size(), [&](int n, int /*worker*/) {
      if (measured[n] != nullptr) keep_view(views + n * plan_.input.view_size(), measured[n]);
    });
  }

  void forward(const VolumeRing& volume, SliceRange slices, std::span<const RayView> views) noexcept override {
    const size_t groups = round_up<size_t>(groups_of(kViewGroup, views.size()), pool_.workers());
    pool_.run(groups, [&](int group, int worker) {
      const size_t first = views.size() * group / groups;
      forward_group(volume, slices.in_slabs(), views.subspan(first, views.size() * (group + 1) / groups - first),
                    worker);
    });
  }

  void weigh_residual(std::span<const RayView> views, int pass) noexcept override {
    pool_.run(views.size(), [&](int n, int /*worker*/) { view_errors_[n] = weigh_view(views[n]); });
    for (size_t n = 0; n < views.size(); ++n) {
      pass_errors_[pass].sum += view_errors_[n].sum;
      pass_errors_[pass].rays += view_errors_[n].rays;
    }
  }

  void integrate(std::span<const RayView> views) noexcept override {
    pool_.run(views.size(), [&](int n, int /*worker*/) { integrate_view(views[n].rays); });
  }

  void back(std::span<const RayView> views, const VolumeRing& volume, SliceRange slices) noexcept override {
    update(views, 0, volume, slices);
  }

  /// Here a relaxation of 0 stands for no normalisation.
  void update(std::span<const RayView> views, float relaxation, const VolumeRing& volume,
              SliceRange slices) noexcept override {
    pool_.run(tiles_, [&](int tile, int worker) { back_tile(views, relaxation, volume, slices, tile, worker); });
  }

  float residual(int pass) noexcept override {
    const SquaredError& error = pass_errors_[pass];
    return error.rays > 0 ? static_cast<float>(std::sqrt(error.sum / error.rays)) : 0;
  }

 private:
  struct SquaredError {
    double sum = 0;
    double rays = 0;
  };

  static constexpr int kBlocksAcross = kTileSide / kBlockAcross;
  static constexpr int kBlocksInTile = kBlocksAcross * (kTileSide / kBlockDown);

  [[nodiscard]] size_t most_runs() const {
    return size_t{kColumns} * (std::max(plan_.most_slices, plan_.ray_stride()) / kWidth + 1);
  }

  [[nodiscard]] Workspace workspace(SliceRange slabs, int worker) const {
    return {plan_.geometry,  plan_.ray_stride(), slabs.count(),
            sums_[worker],   weights_[worker],   starts_[worker],
            phases_[worker], blends_[worker],    {}};
  }

  bool place(VoxelBlock& block, int tile, int n) const {
    return block.place(plan_.geometry, tile % tiles_across_ * kTileSide + n % kBlocksAcross * kBlockAcross,
                       tile / tiles_across_ * kTileSide + n / kBlocksAcross * kBlockDown);
  }

  /// Calls `kernel` for each view that the block's shadow falls on.
  template <void kernel(const Shadows&, const RayView&, Workspace&)>
  HWY_INLINE void for_views(const VoxelBlock& block, std::span<const RayView> views, Workspace& work) const {
    std::array<Shadows, kViewGroup> shadows;
    for (size_t first = 0; first < views.size(); first += kViewGroup) {
      const size_t count = std::min(kViewGroup, views.size() - first);
      for (size_t n = 0; n < count; ++n) cast_shadows(work.geometry, block, views[first + n].pose, shadows[n]);
      for (size_t n = 0; n < count; ++n) {
        if (shadows[n].taps > 0) kernel(shadows[n], views[first + n], work);
      }
    }
  }

  void forward_group(const VolumeRing& volume, SliceRange slabs, std::span<const RayView> views, int worker) const {
    if (views.empty()) return;
    for (const RayView& view : views) std::fill_n(view.rays, plan_.rays_size(), 0.F);
    Workspace work = workspace(slabs, worker);
    VoxelBlock block;
    for (int tile = 0; tile < tiles_; ++tile) {
      for (int n = 0; n < kBlocksInTile; ++n) {
        if (!place(block, tile, n)) continue;
        sum_slices(block, volume, slabs.first, work);
        for_views<project>(block, views, work);
      }
    }
  }

  void back_tile(std::span<const RayView> views, float relaxation, const VolumeRing& volume, SliceRange slices,
                 int tile, int worker) const {
    Workspace work = workspace(slices.in_slabs(), worker);
    VoxelBlock block;
    for (int n = 0; n < kBlocksInTile; ++n) {
      if (!place(block, tile, n)) continue;
      std::fill_n(work.sums, kColumns * work.back_stride(), 0.F);
      for_views<backproject>(block, views, work);
      add_sums(block, work, relaxation, volume, slices);
    }
  }

  void add_sums(const VoxelBlock& block, const Workspace& work, float relaxation, const VolumeRing& volume,
                SliceRange slices) const {
    const Floats least = all(plan_.least_column_sum);
    const int64_t first = slices.in_slabs().first;
    for (int slice = 0; slice < work.slices; slice += kWidth) {
      const Floats numbers = lanes() + all(slice);
      const auto wanted = hn::And(numbers >= all(static_cast<int>(slices.first - first)),
                                  numbers < all(static_cast<int>(slices.end - first)));
      float* slab = volume.slice(first + slice);
      const float* sums = work.sums + ptrdiff_t{2} * (slice + kWidth);
      for (int n = 0; n < kColumns; ++n, sums += work.back_stride()) {
        Floats change = load(sums);
        if (relaxation > 0) change = change * all(relaxation) / hn::Max(load(sums + kWidth), least);
        float* voxels = slab + static_cast<size_t>(block.index[n]) * kLanes;
        store(load(voxels) + hn::IfThenElseZero(wanted, change), voxels);
      }
    }
  }

  void keep_view(const float* view, float* measured) const {
    const int rows = plan_.rows.count;
    for (int column = 0; column < plan_.geometry.columns; ++column) {
      for (int first = 0; first < rows; first += kWidth) {  // what overhangs, the next column overwrites
        const Ints row = hn::Min(hn::Iota(kInts, first), hn::Set(kInts, rows - 1));
        const Ints source = hn::Set(kInts, plan_.rows.first) + (plan_.flip_rows ? hn::Set(kInts, rows - 1) - row : row);
        const size_t at = static_cast<size_t>(column) * rows + first;
        const Floats values = gather(view + column, source * hn::Set(kInts, plan_.input.stride));
        hn::StoreU(values * load_unaligned(&plan_.cone_cosines[at]), kFloats, measured + at);
      }
    }
  }

  [[nodiscard]] SquaredError weigh_view(const RayView& view) const {
    const int rows = plan_.geometry.rows;
    SquaredError error;
    for (int column = 0; column < plan_.geometry.columns; ++column) {
      const float weight =
          inverse_row_sum(plan_.geometry, plan_.border_mm, view.pose, column, fan_[column][0], fan_[column][1]);
      const float* measured = view.measured + static_cast<size_t>(column) * rows;
      float* rays = view.rays + static_cast<size_t>(column) * plan_.ray_stride();
      Floats before = zeros();
      Floats squares = zeros();
      for (int first = 0; first <= rows; first += kWidth) {
        const Floats entry = lanes() + all(first);
        const Floats values = load_unaligned(measured + first);
        const Floats difference = hn::IfThenElseZero(hn::And(entry > zeros(), entry <= all(rows)),
                                                     neighbours_below(before, values) - load(rays + first));
        before = values;
        squares = hn::MulAdd(difference, difference, squares);
        store(difference * all(weight), rays + first);
      }
      if (weight > 0) error = {error.sum + hn::GetLane(hn::SumOfLanes(kFloats, squares)), error.rays + rows};
    }
    return error;
  }

  void integrate_view(float* rays) const {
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
  int tiles_across_;
  int tiles_;
  std::vector<std::array<float, 2>> fan_;  ///< Cosine and sine.
  Scratch<float> sums_;
  Scratch<float> weights_;
  Scratch<int32_t> starts_;
  Scratch<float> phases_;
  Scratch<float> blends_;
  std::vector<SquaredError> view_errors_;
  std::vector<SquaredError> pass_errors_;
};

}  // namespace

std::unique_ptr<ProjectorPair> new_projector(Cpu& cpu, const ProjectorPlan& plan) {
  return std::make_unique<CpuProjector>(cpu, plan);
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
