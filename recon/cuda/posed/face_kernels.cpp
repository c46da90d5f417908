#include <utility>

#include "recon/cuda/iterative/residual_tally.hpp"

namespace tomoloop::cuda {
namespace {

class GpuWarper final : public Warper {
 public:
  GpuWarper(Gpu& gpu, const ViewLayout& layout)
      : device_(gpu.device()),
        layout_(layout),
        copy_(gpu.allocate<float>(layout.view_size(), "the view being resampled")) {}

  void warp(float* view, const Warp& warp) noexcept override {
    device_.launch(Stream::compute, GatherBox{view, ImageStack(layout_, 1).whole(), copy_});
    device_.launch(Stream::compute, WarpView{{copy_, layout_.columns, layout_.rows, layout_.stride}, warp, view});
  }

 private:
  Device& device_;
  ViewLayout layout_;
  float* copy_;
};

class GpuFaceKernels final : public FaceKernels {
 public:
  GpuFaceKernels(Gpu& gpu, const PosedPlan& plan)
      : device_(gpu.device()),
        plan_(plan),
        images_(gpu.allocate<float>(plan.sets * plan.image_floats, "the projector's images")),
        tally_(gpu, plan.layout.columns, WeighPosed::kMaxViews, std::max(plan.passes, 1)) {}

  void project(const SlabRingBuffer& volume, SliceRange slabs, std::span<const Face> faces) noexcept override {
    for_some(faces, [&](const SomeFaces& some) {
      Index largest;
      for (const FaceCells& cells : std::span(some.at, some.count))
        largest = {std::max(largest.x, cells.along.count), std::max(largest.y, cells.across.count)};
      launch(ProjectPlanes{plan_.grid, {volume, slabs}, slabs.count(), images_, largest, some});
    });
    for (const Face& face : faces) launch(AddToPixels{plan_.layout, face, images_});
  }

  void spread(std::span<const Face> faces, int sets) noexcept override {
    for (const Face& face : faces) launch(SpreadToCells{plan_.layout, face, images_, sets, plan_.image_floats});
  }

  void read_filtered(std::span<const Face> faces) noexcept override {
    for (const Face& face : faces) launch(ReadFiltered{face, plan_.filtered, images_});
  }

  void backproject(std::span<const Face> faces, int set, const SlabRingBuffer& volume,
                   SliceRange slabs) noexcept override {
    for_some(faces, [&](const SomeFaces& some) {
      launch(BackprojectPlanes{plan_.grid, {volume, slabs}, slabs.count(), images_ + set * plan_.image_floats, some});
    });
  }

  void weigh(std::span<const PosedView> views, const RayBounds& bounds, const float* open_beam,
             int pass) noexcept override {
    WeighPosed kernel{plan_.layout, bounds, plan_.weighted ? open_beam : nullptr, plan_.weigh_from, tally_.by_view()};
    for (const PosedView& view : views) {
      kernel.views[kernel.count++] = {view.rays.as_floats(), view.measured, view.values};
      if (kernel.count < WeighPosed::kMaxViews && &view != &views.back()) continue;
      launch(kernel);
      tally_.add(std::exchange(kernel.count, 0), pass);
    }
  }

  void begin_scan() noexcept override { tally_.begin_scan(); }
  ResidualNorms norms(int pass) noexcept override { return tally_.norms(pass); }

  void step(float* sums, size_t set_size, const Step& step, const SlabRingBuffer& volume,
            SliceRange slices) noexcept override {
    const auto first_slice = static_cast<int>(slices.first % kLanes);
    const VoxelUpdate update{{volume, slices},
                             {first_slice, first_slice + slices.count()},
                             plan_.weighted ? plan_.layout.view_size() : 0,
                             step,
                             plan_.min_column_sum,
                             plan_.min_curvature,
                             nullptr,
                             false,
                             true};
    launch(StepPosed{update, volume.nx * volume.ny, sums, set_size});
  }

 private:
  template <class Launch>
  static void for_some(std::span<const Face> faces, const Launch& launch_some) {
    SomeFaces some;
    for (const Face& face : faces) {
      some.at[some.count++] = face.cells;
      if (some.count < SomeFaces::kMax && &face != &faces.back()) continue;
      launch_some(some);
      some.count = 0;
    }
  }

  void launch(const Kernel& kernel) noexcept { device_.launch(Stream::compute, kernel); }

  Device& device_;
  PosedPlan plan_;
  float* images_;
  ResidualTally tally_;
};

}  // namespace

std::unique_ptr<Warper> make_warper(Gpu& gpu, const ViewLayout& layout) {
  return std::make_unique<GpuWarper>(gpu, layout);
}

std::unique_ptr<FaceKernels> make_face_kernels(Gpu& gpu, const PosedPlan& plan) {
  return std::make_unique<GpuFaceKernels>(gpu, plan);
}

}  // namespace tomoloop::cuda
