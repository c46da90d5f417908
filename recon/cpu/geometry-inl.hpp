// Where voxel columns land on the detector, a vector of them at a time.

#if defined(TOMOLOOP_GEOMETRY_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_GEOMETRY_INL
#undef TOMOLOOP_GEOMETRY_INL
#else
#define TOMOLOOP_GEOMETRY_INL
#endif

#include <hwy/contrib/math/math-inl.h>

#include "recon/cpu/simd-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// A rectangle of voxel columns, row by row. Those outside the volume or the mask are given the place of one inside
/// and no weight, so that kernels can treat all alike.
template <int kAcross, int kDown>
struct alignas(64) Block {
  static constexpr int kColumns = kAcross * kDown;
  static_assert(kColumns % kLanes == 0);

  std::array<float, kColumns> x_mm;
  std::array<float, kColumns> y_mm;
  std::array<float, kColumns> active;   ///< 1 or 0.
  std::array<int32_t, kColumns> index;  ///< y * nx + x.

  /// Returns whether any column is active.
  bool place(const KernelGeometry& geometry, int first_x, int first_y) {
    int stand_in = -1;
    for (int n = 0; n < kColumns; ++n) {
      const int x = first_x + n % kAcross;
      const int y = first_y + n / kAcross;
      x_mm[n] = geometry.x_mm(x);
      y_mm[n] = geometry.y_mm(y);
      active[n] = geometry.is_active(x, y) ? 1 : 0;
      if (active[n] == 0) continue;
      index[n] = y * geometry.nx + x;
      stand_in = n;
    }
    for (int n = 0; n < kColumns && stand_in >= 0; ++n) {
      if (active[n] != 0) continue;
      x_mm[n] = x_mm[stand_in];
      y_mm[n] = y_mm[stand_in];
      index[n] = index[stand_in];
    }
    return stand_in >= 0;
  }
};

/// The terms of KernelGeometry's formulas.
struct Landing {
  Floats column;
  Floats rows_per_slice;
  Floats inverse_distance;  ///< 1 in a parallel beam.
};

HWY_INLINE Landing land(const KernelGeometry& geometry, KernelPose pose, Floats x, Floats y) {
  Floats side = hn::MulAdd(x, all(pose.cosine), y * all(pose.sine));
  Floats inverse = all(1);
  if (geometry.divergent) {
    inverse =
        inverse / hn::MulAdd(y, all(pose.cosine), hn::NegMulAdd(x, all(pose.sine), all(geometry.source_to_axis_mm)));
    side *= inverse;
    if (geometry.curved) {
      inverse = inverse / hn::Sqrt(hn::MulAdd(side, side, all(1)));
      side = hn::Atan(kFloats, side);
    }
  }
  return {hn::MulAdd(side, all(geometry.column_scale), all(geometry.axis_column)),
          geometry.cone ? inverse * all(geometry.row_scale) : all(geometry.row_scale), inverse};
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
