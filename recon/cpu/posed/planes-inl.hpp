// Copies between the slabs of a volume and the planes of one axis, as [across][along].
#if defined(TOMOLOOP_PLANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_PLANES_INL
#undef TOMOLOOP_PLANES_INL
#else
#define TOMOLOOP_PLANES_INL
#endif

#include <vector>

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/posed/face.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

class PlaneCopier {
 public:
  explicit PlaneCopier(const UprightGeometry& grid) : nx_(grid.nx) {
    for (int j = 0; j < grid.ny; ++j) {
      for (int i = 0; i < grid.nx; ++i) active_.push_back(grid.is_active(i, j) ? 1 : 0);
    }
  }

  /// Reads `count` voxels of a line, with 0 for those that are not active.
  HWY_INLINE void read_line(const SlabRingBuffer& volume, int64_t first_slice, Axis axis, int plane, int line,
                            int count, float* to) const {
    if (axis == Axis::z) {
      const float* voxels = volume.slice(first_slice + plane);
      for (size_t column = column_of(axis, plane, line), end = column + count; column < end; ++column)
        *to++ = active_[column] != 0 ? voxels[column * kLanes] : 0;
      return;
    }
    const size_t column = column_of(axis, plane, line);
    const float* const end = volume.voxels + volume.size();
    const float* voxels = volume.slice(first_slice) + column * kLanes;
    for (int slice = 0; slice < count; slice += kLanes) {
      for (int lane = 0; lane < kLanes; lane += kWidth)
        store(active_[column] != 0 ? load(voxels + lane) : zeros(), to + slice + lane);
      voxels += volume.slab_size();
      if (voxels >= end) voxels -= volume.size();
    }
  }

  /// Adds a strip to the active voxels of a plane, and clears it. Of its columns, `count` exist.
  HWY_INLINE void add_strip(float* strip, int first_column, int count, int lines, Axis axis, int plane,
                            const SlabRingBuffer& volume, int64_t first_slice) const {
    float* const voxels = volume.slice(first_slice + (axis == Axis::z ? plane : first_column));
    for (int line = 0; line < lines; ++line, strip += kLanes) {
      const size_t column = column_of(axis, plane, line);
      if (axis == Axis::z) {
        for (size_t n = 0, at = column + first_column; n < static_cast<size_t>(count); ++n, ++at)
          voxels[at * kLanes] += active_[at] != 0 ? strip[n] : 0;
      } else if (active_[column] != 0) {
        for (int lane = 0; lane < kLanes; lane += kWidth)
          store(load(voxels + column * kLanes + lane) + load(strip + lane), voxels + column * kLanes + lane);
      }
      for (int lane = 0; lane < kLanes; lane += kWidth) store(zeros(), strip + lane);
    }
  }

 private:
  /// The voxel column in which a line begins.
  [[nodiscard]] HWY_INLINE size_t column_of(Axis axis, size_t plane, size_t line) const {
    return axis == Axis::y ? plane * nx_ + line : line * nx_ + (axis == Axis::x ? plane : 0);
  }

  size_t nx_;
  std::vector<uint8_t> active_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
