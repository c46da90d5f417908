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

}  // namespace

std::unique_ptr<Backprojector> make_backprojector(Gpu& gpu, const KernelGeometry& geometry,
                                                  const FilteredLayout& layout) {
  return std::make_unique<GpuBackprojector>(gpu, geometry, layout);
}

}  // namespace tomoloop::cuda
