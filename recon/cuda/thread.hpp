#pragma once

#include <cmath>

#include "recon/kernels/upright_geometry.hpp"

// A kernel is a plain struct of its arguments, which a launch puts into parameter memory, with
//
//     static constexpr Index kBlock;        the shape of a thread block
//     Index threads() const;                how many threads have work
//     void operator()(Index thread) const;  the work of one, on the GPU or on the host
//
// Threads share nothing, and each float that is written has one writer, so their order cannot matter.

#ifdef __CUDACC__
#define TOMOLOOP_BODY __host__ __device__ __forceinline__
#else
#define TOMOLOOP_BODY inline
#endif

// Arrays of accumulators stay in registers only if their loops are unrolled.
#ifdef __CUDA_ARCH__
#define TOMOLOOP_UNROLL _Pragma("unroll")
#else
#define TOMOLOOP_UNROLL
#endif

namespace tomoloop::cuda {

struct Index {
  int x = 1;
  int y = 1;
  int z = 1;
};

template <class Kernel>
constexpr Index blocks_for(const Kernel& kernel) {
  const Index threads = kernel.threads();
  return {groups_of(Kernel::kBlock.x, threads.x), groups_of(Kernel::kBlock.y, threads.y), threads.z};
}

/// Clamps a value. A NaN gives `low`, so that the result is always safe as an index.
TOMOLOOP_BODY float limit(float value, float low, float high) {
  const float raised = value > low ? value : low;
  return raised < high ? raised : high;
}

TOMOLOOP_BODY float blend(float a, float b, float share) { return a + share * (b - a); }

/// Loads a value that no thread of this launch writes.
TOMOLOOP_BODY float read(const float* value) {
#ifdef __CUDA_ARCH__
  return __ldg(value);
#else
  return *value;
#endif
}

TOMOLOOP_BODY void count_one(unsigned long long* counter) {
#ifdef __CUDA_ARCH__
  atomicAdd(counter, 1ULL);
#else
  __atomic_fetch_add(counter, 1ULL, __ATOMIC_RELAXED);  // relaxed: the counter is read only after the launch
#endif
}

/// 1 / value, for values far from zero and from overflow. On the GPU, this and `reciprocal_root` are single
/// instructions, good to 2 ulp.
TOMOLOOP_BODY float reciprocal(float value) {
#ifdef __CUDA_ARCH__
  return __fdividef(1, value);
#else
  return 1 / value;
#endif
}

TOMOLOOP_BODY float reciprocal_root(float value) {
#ifdef __CUDA_ARCH__
  return rsqrtf(value);
#else
  return 1 / sqrtf(value);
#endif
}

/// A place in a table, such as of running sums, that has `cells` + 1 entries.
struct Edge {
  int cell = 0;
  float share = 0;

  Edge() = default;
  TOMOLOOP_BODY Edge(float position, int cells) {
    const float inside = limit(position, 0, cells);
    cell = std::min(static_cast<int>(inside), cells - 1);
    share = inside - cell;
  }

  [[nodiscard]] TOMOLOOP_BODY float sum(const float* sums) const {
    return blend(read(sums + cell), read(sums + cell + 1), share);
  }
};

/// The terms of UprightGeometry's formulas for one voxel column in one view.
struct Landing {
  float tangent = 0;           ///< side / depth; in a parallel beam, side.
  float inverse_distance = 1;  ///< 1 in a parallel beam.
  float rows_per_slice = 0;

  TOMOLOOP_BODY Landing(const UprightGeometry& geometry, UprightPose pose, float x, float y)
      : tangent(pose.side(x, y)) {
    if (geometry.divergent) {
      inverse_distance = reciprocal(pose.depth(geometry.source_to_axis_mm, x, y));
      tangent *= inverse_distance;
      if (geometry.curved) inverse_distance *= reciprocal_root(1 + tangent * tangent);
    }
    rows_per_slice = geometry.cone ? inverse_distance * geometry.row_scale : geometry.row_scale;
  }

  [[nodiscard]] TOMOLOOP_BODY float column(const UprightGeometry& geometry) const {
    return geometry.axis_column + geometry.column_scale * (geometry.curved ? atanf(tangent) : tangent);
  }
};

}  // namespace tomoloop::cuda
