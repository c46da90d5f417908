#include "recon/correction/slice_filters.hpp"

#include <algorithm>

namespace tomoloop {

SliceFilters::SliceFilters(const Scanner& scanner, Backend& backend, SliceReceiver& next)
    : SliceStage(next),
      filters_(scanner.volume.filters),
      grid_(upright_geometry(scanner, {0, scanner.detector.rows})),
      kernels_(backend.make_image_kernels({grid_.nx, grid_.ny, grid_.nx})) {}

void SliceFilters::add(const StagedSlice& slice) noexcept {
  float* const voxels = slice.image.voxels;
  for (const ImageFilter& filter : filters_) {
    if (filter.kind == FilterKind::mask) {
      Blanking blanking{grid_, filter.air / slice.scale};
      blanking.grid.mask_radius_mm = std::min(grid_.mask_radius_mm, filter.radius_mm);
      kernels_->blank(voxels, blanking);
      continue;
    }
    for (int n = 0; n < filter.repeats; ++n)
      kernels_->filter(voxels, {grid_.nx, grid_.ny, grid_.nx}, LineFilter(filter, slice.scale), filter.along);
  }
  kernels_->blank(voxels, {grid_});  // clears what the filters have spread beyond the volume's mask
  next().add(slice);
}

}  // namespace tomoloop
