#include "recon/cuda/gpu.hpp"

namespace tomoloop::cuda {
namespace {

class GpuBackprojector final : public Backprojector {
 public:
  GpuBackprojector(Gpu& gpu, const KernelGeometry& geometry, const FilteredLayout& layout)
      : device_(gpu.device()), geometry_(geometry), layout_(layout) {}

  void backproject(const float* filtered, std::span<const KernelPose> poses,
                   const VolumeRing& volume) noexcept override {
    Backproject kernel{geometry_, layout_, volume, filtered, static_cast<int>(poses.size()), {}};
    std::ranges::copy(poses, kernel.poses);
    device_.launch(Stream::compute, kernel);
  }

 private:
  Device& device_;
  KernelGeometry geometry_;
  FilteredLayout layout_;
};

class GpuHelixBackprojector final : public HelixBackprojector {
 public:
  GpuHelixBackprojector(Gpu& gpu, const HelixGeometry& helix) : device_(gpu.device()), helix_(helix) {}

  void backproject(std::span<const ParallelView> views, float scale, const VolumeRing& volume,
                   SliceRange slices) noexcept override {
    const auto first = static_cast<int>(slices.first % kLanes);
    BackprojectHelix kernel{helix_, volume.slab(slices.first),      first, first + slices.count(),
                            scale,  static_cast<int>(views.size()), {}};
    std::ranges::copy(views, kernel.views);
    device_.launch(Stream::compute, kernel);
  }

 private:
  Device& device_;
  HelixGeometry helix_;
};

}  // namespace

std::unique_ptr<HelixBackprojector> make_helix_backprojector(Gpu& gpu, const HelixGeometry& helix) {
  return std::make_unique<GpuHelixBackprojector>(gpu, helix);
}

std::unique_ptr<Backprojector> make_backprojector(Gpu& gpu, const KernelGeometry& geometry,
                                                  const FilteredLayout& layout) {
  return std::make_unique<GpuBackprojector>(gpu, geometry, layout);
}

}  // namespace tomoloop::cuda
