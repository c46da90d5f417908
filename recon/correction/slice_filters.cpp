#include "recon/correction/slice_filters.hpp"

#include <algorithm>

namespace tomoloop {

SliceFilters::SliceFilters(const Scanner& scanner, Backend& backend)
    : filters_(scanner.volume.filters),
      grid_(kernel_geometry(scanner, {0, scanner.detector.rows})),
      slice_(backend.allocate_volume({nullptr, grid_.nx, grid_.ny, 1, 1}, "the slice being filtered")),
      kernels_(backend.make_image_kernels({grid_.nx, grid_.ny, grid_.nx})) {}

Fence SliceFilters::read(Backend& backend, const SlabRingBuffer& volume, int64_t first, float scale,
                         std::span<float* const> slices) noexcept {
  const auto depth = static_cast<size_t>(volume.depth);
  Fence fence = 0;
  for (float* const& pixels : slices) {
    backend.gather(volume.slice(first++), {{1, grid_.ny, grid_.nx}, {0, depth * grid_.nx, depth}}, slice_.voxels);
    for (const ImageFilter& filter : filters_) {
      if (filter.kind == FilterKind::mask) {
        Blanking blanking{grid_, filter.air / scale};
        blanking.grid.mask_radius_mm = std::min(grid_.mask_radius_mm, filter.radius_mm);
        kernels_->blank(slice_.voxels, blanking);
        continue;
      }
      for (int n = 0; n < filter.repeats; ++n)
        kernels_->filter(slice_.voxels, {grid_.nx, grid_.ny, grid_.nx}, LineFilter(filter, scale), filter.along);
    }
    kernels_->blank(slice_.voxels, {grid_});  // what has spread beyond the volume's mask
    fence = backend.read_slices(slice_, 0, scale, {&pixels, 1});
  }
  return fence;
}

}  // namespace tomoloop
