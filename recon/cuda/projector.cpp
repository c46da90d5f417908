#include "recon/cuda/gpu.hpp"

namespace tomoloop::cuda {
namespace {

void append_direction(std::vector<float>& table, double angle_rad) {
  table.push_back(static_cast<float>(std::cos(angle_rad)));
  table.push_back(static_cast<float>(std::sin(angle_rad)));
}

std::vector<float> fan_directions(const ProjectorPlan& plan) {
  std::vector<float> table;
  for (const float angle : plan.fan_angles_rad) append_direction(table, angle);
  return table;
}

std::vector<float> edge_directions(const KernelGeometry& geometry) {
  std::vector<float> table;
  for (int edge = 0; edge <= geometry.columns; ++edge) {
    const double ratio = geometry.divergent ? (edge - 0.5 - geometry.axis_column) / geometry.column_scale : 0;
    append_direction(table, geometry.curved ? ratio : std::atan(ratio));
  }
  return table;
}

/// Half a voxel and a margin for rounding. In a fan, a little more: a shadow is worked out from its voxel's own ray,
/// which differs from the column's by up to the angles that a voxel and a column subtend.
float shadow_reach(const ProjectorPlan& plan) {
  const KernelGeometry& geometry = plan.geometry;
  return 0.52F +
         (geometry.divergent ? 2 * (geometry.voxel_mm / plan.least_distance_mm + 1 / geometry.column_scale) : 0);
}

/// Calls `launch` with each launch's share of `views`, and the number of its first.
template <class Launch>
void in_launches(std::span<const RayView> views, Launch launch) {
  for (size_t first = 0; first < views.size(); first += RayViews::kMost) {
    RayViews share;
    share.count = static_cast<int>(std::min<size_t>(RayViews::kMost, views.size() - first));
    std::copy_n(&views[first], share.count, share.at);
    launch(share, first);
  }
}

int slab_in_ring(const VolumeRing& volume, SliceRange slices) {
  return static_cast<int>(slices.first / kLanes % volume.slabs);
}

class GpuProjector final : public ProjectorPair {
 public:
  GpuProjector(Gpu& gpu, const ProjectorPlan& plan)
      : gpu_(gpu),
        device_(gpu.device()),
        plan_(plan),
        columns_(plan.geometry.columns),
        sums_(gpu.allocate<float>(scratch_size(plan), "SIRT's sums along z")),
        cone_cosines_(gpu.table(plan.cone_cosines)),
        fan_(gpu.table(fan_directions(plan))),
        edge_rays_(gpu.table(edge_directions(plan.geometry))),
        squares_(gpu.allocate<float>(static_cast<size_t>(RayViews::kMost) * columns_, kResiduals)),
        errors_(gpu.allocate<ColumnError>(static_cast<size_t>(plan.passes) * columns_, kResiduals)),
        fetched_(gpu.allocate<ColumnError>(columns_, kResiduals, Memory::host)) {}

  void begin_scan() noexcept override {
    device_.zero(Stream::compute, errors_, sizeof(ColumnError) * plan_.passes * columns_);
  }

  void keep(const float* views, std::span<float* const> measured) noexcept override {
    KeepViews kernel{plan_.input, plan_.rows, plan_.flip_rows, cone_cosines_, views, static_cast<int>(measured.size()),
                     {}};
    std::ranges::copy(measured, kernel.measured);
    launch(kernel);
  }

  void forward(const VolumeRing& volume, SliceRange slices, std::span<const RayView> views) noexcept override {
    const int count = slices.in_slabs().count();
    launch(SumSlices{plan_.geometry, volume, slab_in_ring(volume, slices), count, sums_});
    in_launches(views, [&](const RayViews& share, size_t /*first*/) {
      launch(ProjectRays{plan_.geometry, sums_, edge_rays_, shadow_reach(plan_), count, plan_.ray_stride(), share});
    });
  }

  void weigh_residual(std::span<const RayView> views, int pass) noexcept override {
    in_launches(views, [&](const RayViews& share, size_t /*first*/) {
      launch(WeighResiduals{plan_.geometry, plan_.border_mm, plan_.ray_stride(), fan_, squares_, share});
      launch(TallyResiduals{columns_, share.count, squares_, errors_ + static_cast<size_t>(pass) * columns_});
    });
  }

  void integrate(std::span<const RayView> views) noexcept override {
    in_launches(views, [&](const RayViews& share, size_t /*first*/) {
      launch(IntegrateRays{columns_, plan_.geometry.rows, plan_.ray_stride(), share});
    });
  }

  void back(std::span<const RayView> views, const VolumeRing& volume, SliceRange slices) noexcept override {
    update(views, 0, volume, slices);
  }

  void update(std::span<const RayView> views, float relaxation, const VolumeRing& volume,
              SliceRange slices) noexcept override {
    const auto first_slice = static_cast<int>(slices.first % kLanes);
    in_launches(views, [&](const RayViews& share, size_t first) {
      launch(BackprojectRays{plan_.geometry, volume, slab_in_ring(volume, slices), first_slice,
                             first_slice + slices.count(), plan_.ray_stride(), relaxation, plan_.least_column_sum,
                             sums_, first > 0, first + share.count == views.size(), share});
    });
  }

  float residual(int pass) noexcept override {
    gpu_.copy_now(Stream::compute, fetched_, errors_ + static_cast<size_t>(pass) * columns_,
                  sizeof(ColumnError) * columns_);
    ColumnError total;
    for (const ColumnError& error : std::span(fetched_, columns_))
      total = {total.squares + error.squares, total.views + error.views};
    return total.views > 0 ? static_cast<float>(std::sqrt(total.squares / total.views / plan_.geometry.rows)) : 0;
  }

 private:
  static constexpr std::string_view kResiduals = "SIRT's residuals";

  /// Going forward it holds the running sums, and going back, what is carried from launch to launch.
  static size_t scratch_size(const ProjectorPlan& plan) {
    const size_t depth =
        std::max(plan.most_slices + kLanes, plan.most_views > RayViews::kMost ? 2 * plan.most_slices : 0);
    return depth * plan.geometry.nx * plan.geometry.ny;
  }

  void launch(const Kernel& kernel) { device_.launch(Stream::compute, kernel); }

  Gpu& gpu_;
  Device& device_;
  ProjectorPlan plan_;
  int columns_;
  float* sums_;
  const float* cone_cosines_;
  const float* fan_;
  const float* edge_rays_;
  float* squares_;
  ColumnError* errors_;  ///< [pass][column]
  ColumnError* fetched_;
};

}  // namespace

std::unique_ptr<ProjectorPair> make_projector(Gpu& gpu, const ProjectorPlan& plan) {
  return std::make_unique<GpuProjector>(gpu, plan);
}

}  // namespace tomoloop::cuda
