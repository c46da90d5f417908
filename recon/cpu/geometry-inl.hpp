// Where voxel columns land on the detector, a vector of them at a time.

#if defined(TOMOLOOP_GEOMETRY_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_GEOMETRY_INL
#undef TOMOLOOP_GEOMETRY_INL
#else
#define TOMOLOOP_GEOMETRY_INL
#endif

#include <bit>
#include <span>

#include "recon/cpu/simd-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// A rectangle of voxel columns, row by row. Those outside the volume or the mask get the position of one inside, and a
/// weight of 0, so that kernels can treat all alike.
template <int kAcross, int kDown>
struct alignas(64) Block {
  static constexpr int kColumns = kAcross * kDown;
  static_assert(kColumns % kLanes == 0);

  std::array<float, kColumns> x_mm;
  std::array<float, kColumns> y_mm;
  std::array<float, kColumns> active;   ///< 1 for a column that is reconstructed, else 0.
  std::array<int32_t, kColumns> index;  ///< y * nx + x.

  /// Puts the block at `first_x`, `first_y`. Returns whether any of its columns is active.
  bool place(const UprightGeometry& geometry, int first_x, int first_y) {
    const int last_x = first_x + kAcross - 1;
    const int last_y = first_y + kDown - 1;
    if (geometry.is_active(first_x, first_y) && geometry.is_active(last_x, first_y) &&
        geometry.is_active(first_x, last_y) && geometry.is_active(last_x, last_y)) {
      place_whole(geometry, first_x, first_y);
      return true;
    }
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

 private:
  void place_whole(const UprightGeometry& geometry, int first_x, int first_y) {
    constexpr int kShift = std::countr_zero(unsigned{kAcross});
    static_assert(kAcross == 1 << kShift);
    for (int n = 0; n < kColumns; n += kWidth) {
      const Ints number = hn::Iota(kInts, n);
      const Ints x = hn::And(number, hn::Set(kInts, kAcross - 1)) + hn::Set(kInts, first_x);
      const Ints y = hn::ShiftRight<kShift>(number) + hn::Set(kInts, first_y);
      store(hn::MulAdd(hn::ConvertTo(kFloats, x), all(geometry.voxel_mm), all(geometry.first_x_mm)), &x_mm[n]);
      store(hn::MulAdd(hn::ConvertTo(kFloats, y), all(geometry.voxel_mm), all(geometry.first_y_mm)), &y_mm[n]);
      store(all(1), &active[n]);
      store(y * hn::Set(kInts, geometry.nx) + x, &index[n]);
    }
  }
};

/// Small enough for a block's sums along z to stay in the first-level cache from view to view.
constexpr int kBlockAcross = 8;
constexpr int kBlockDown = 4;
using VoxelBlock = Block<kBlockAcross, kBlockDown>;
constexpr int kColumns = VoxelBlock::kColumns;

/// Those blocks of a square that have active columns.
template <int kTileSide>
struct BlockTile {
  static constexpr int kSide = kTileSide;
  static constexpr int kMaxColumns = kSide * kSide;
  static constexpr int kMaxBlocks = kMaxColumns / kColumns;

  std::array<VoxelBlock, kMaxBlocks> blocks;
  int count;

  /// The number of tiles in the volume.
  static int tiles(const UprightGeometry& geometry) {
    return groups_of(kSide, geometry.nx) * groups_of(kSide, geometry.ny);
  }

  /// Becomes tile `number`. Returns whether it has any active column.
  bool place(const UprightGeometry& geometry, int number) {
    const int first_x = number % groups_of(kSide, geometry.nx) * kSide;
    const int first_y = number / groups_of(kSide, geometry.nx) * kSide;
    count = 0;
    for (int y = first_y; y < std::min(first_y + kSide, geometry.ny); y += kBlockDown) {
      for (int x = first_x; x < std::min(first_x + kSide, geometry.nx); x += kBlockAcross)
        count += blocks[count].place(geometry, x, y) ? 1 : 0;
    }
    return count > 0;
  }

  [[nodiscard]] std::span<const VoxelBlock> placed() const { return std::span(blocks).first(count); }
};

/// The angle whose half has this tangent, to 3e-8 for angles up to 72 degrees: no voxel lies further out.
HWY_INLINE Floats angle_from_half(Floats tangent) {
  const Floats u = tangent * tangent;
  const Floats squared = u * u;
  const Floats low = hn::MulAdd(u, all(2 * 0.199832978F), all(2 * -0.333327995F));
  const Floats middle = hn::MulAdd(u, all(2 * 0.100626006F), all(2 * -0.140971743F));
  const Floats high = hn::MulAdd(u, all(2 * 0.0185230092F), all(2 * -0.0586106716F));
  return hn::MulAdd(hn::MulAdd(hn::MulAdd(high, squared, middle), squared, low), u * tangent, tangent + tangent);
}

/// As `UprightPose::side`.
HWY_INLINE Floats side_of(UprightPose pose, Floats x, Floats y) {
  return hn::MulAdd(x, all(pose.cosine), y * all(pose.sine));
}

/// The offsets of points from the axis along ew.
HWY_INLINE Floats depth_of(UprightPose pose, Floats x, Floats y) {
  return hn::MulSub(y, all(pose.cosine), x * all(pose.sine));
}

/// As `UprightPose::x_at`.
HWY_INLINE Floats x_at(UprightPose pose, Floats along_eu, Floats along_ew) {
  return hn::MulSub(all(pose.cosine), along_eu, all(pose.sine) * along_ew);
}

/// As `UprightPose::y_at`.
HWY_INLINE Floats y_at(UprightPose pose, Floats along_eu, Floats along_ew) {
  return hn::MulAdd(all(pose.sine), along_eu, all(pose.cosine) * along_ew);
}

/// As `UprightGeometry::nearness`.
HWY_INLINE Floats nearness_of(const UprightGeometry& geometry, Floats inverse_distance) {
  return geometry.divergent ? all(geometry.source_to_axis_mm) * inverse_distance : all(1);
}

/// The terms of UprightGeometry's formulas.
struct Landing {
  Floats column;
  Floats rows_per_slice;
  Floats inverse_distance;  ///< 1 in a parallel beam.
  Floats length;            ///< The ray's length from the source, in the plane; 1 in a parallel beam.
};

HWY_INLINE Landing land(const UprightGeometry& geometry, UprightPose pose, Floats x, Floats y) {
  Floats side = side_of(pose, x, y);
  Floats inverse = all(1);
  Floats length = all(1);
  if (geometry.divergent) {
    const Floats depth =
        hn::MulAdd(y, all(pose.cosine), hn::NegMulAdd(x, all(pose.sine), all(geometry.source_to_axis_mm)));
    length = hn::Sqrt(hn::MulAdd(side, side, depth * depth));
    if (geometry.curved) {
      inverse = inverse / length;
      side = angle_from_half(side / (length + depth));
    } else {
      inverse = inverse / depth;
      side *= inverse;
    }
  }
  return {hn::MulAdd(side, all(geometry.column_scale), all(geometry.axis_column)),
          geometry.cone ? inverse * all(geometry.row_scale) : all(geometry.row_scale), inverse, length};
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
