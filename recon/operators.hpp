#pragma once

#include <span>

#include "config/frame.hpp"
#include "recon/filter_plan.hpp"
#include "recon/layout.hpp"

// The kernels that every back end has. Calls take effect in the order in which they are made, and neither allocate
// nor throw. A span is host memory, free again when the call returns; a float pointer is device memory.
// No result depends on the number of threads.

namespace tomoloop {

/// The most views that the corrector, the filter, the backprojector or `keep` take in a call.
constexpr int kMostBatch = 32;

/// Turns counts into transmission: (count - dark) * gain. Laid out as one corrected view.
struct FlatField {
  std::span<const float> dark;
  std::span<const float> gain;   ///< NaN marks a bad pixel.
  float least_transmission = 0;  ///< Stands for a pixel that counted nothing.
};

/// Of one scan so far.
struct CorrectionTotals {
  int64_t hits = 0;            ///< Pixels replaced as single-frame hits.
  int64_t pixels_filled = 0;   ///< Bad pixels replaced, over all views.
  int64_t views_shadowed = 0;  ///< Views in which something stood in the air columns.
  float drift = 1;             ///< The latest view's flux over that of the flats.
};

/// Raw frames to line integrals on an upright detector: dark and flat, drift, bad pixels and hits, logarithm, roll.
class Corrector {
 public:
  virtual ~Corrector() = default;
  virtual void begin_scan() noexcept = 0;
  virtual void set_flat_field(const FlatField& field) noexcept = 0;

  /// Each frame's pixels lie in the back end's host memory, and its `monitor` is its flux over that of the flats, or
  /// NaN. `views` has a ViewLayout.
  virtual void correct(std::span<const Frame> frames, float* views) noexcept = 0;
  virtual CorrectionTotals totals() noexcept = 0;
};

/// Weights corrected views, and convolves their rows with the plan's kernel.
class RampFilter {
 public:
  virtual ~RampFilter() = default;

  /// `column_weights` has one row of a ViewLayout for each view. The borders of `filtered` must be zero.
  virtual void filter(const float* views, std::span<const float> column_weights, float* filtered) noexcept = 0;
};

/// Adds filtered views to a volume: bilinear, weighted by (SOD / distance)^2.
class Backprojector {
 public:
  virtual ~Backprojector() = default;
  virtual void backproject(const float* filtered, std::span<const KernelPose> poses,
                           const VolumeRing& volume) noexcept = 0;
};

struct ProjectorPlan {
  ViewLayout input;
  RowRange rows;
  bool flip_rows = false;
  KernelGeometry geometry;
  std::vector<float> cone_cosines;  ///< Of each ray's angle to the plane, as [column][row].
  std::vector<float> fan_angles_rad;
  float border_mm = 0;          ///< Added round the volume for the row sums (Wagner 5.3.3).
  float least_distance_mm = 0;  ///< From the source to any voxel.
  float least_column_sum = 0;   ///< A smaller one is taken as this.
  int most_views = 0;           ///< In one call.
  int most_slices = 0;
  int passes = 0;

  /// Measured views are [column][row], with room for a vector to overhang.
  [[nodiscard]] size_t measured_size() const {
    return static_cast<size_t>(geometry.columns) * geometry.rows + size_t{2} * kLanes;
  }

  /// Rays are [column][1 + row]: the spare first entry is where a running sum starts.
  [[nodiscard]] int ray_stride() const { return round_up(geometry.rows + 1, kLanes); }
  [[nodiscard]] size_t rays_size() const { return static_cast<size_t>(geometry.columns) * ray_stride(); }
};

/// One view in an iterative solver.
struct RayView {
  KernelPose pose;  ///< From the first slice of the range `in_slabs`.
  const float* measured = nullptr;
  float* rays = nullptr;
};

/// A matched pair A, A^T, and the steps of SIRT between them. A is the distance-driven model with each ray divided by
/// its secant to the plane, and `keep` divides the data likewise: one factor fewer in the inner loops.
class ProjectorPair {
 public:
  virtual ~ProjectorPair() = default;
  virtual void begin_scan() noexcept = 0;

  /// Stores corrected views as measured ones. A null entry skips its view.
  virtual void keep(const float* views, std::span<float* const> measured) noexcept = 0;

  /// rays = A x, where x is taken as zero outside the slabs of `slices`.
  virtual void forward(const VolumeRing& volume, SliceRange slices, std::span<const RayView> views) noexcept = 0;

  /// rays = R (measured - rays), with R the inverse row sums. The differences count toward `residual(pass)`.
  virtual void weigh_residual(std::span<const RayView> views, int pass) noexcept = 0;

  /// Turns rays into the running sums along each column that `back` and `update` take.
  virtual void integrate(std::span<const RayView> views) noexcept = 0;

  /// x += A^T rays, in `slices` alone.
  virtual void back(std::span<const RayView> views, const VolumeRing& volume, SliceRange slices) noexcept = 0;

  /// x += relaxation C A^T rays, with C the inverse column sums of these views.
  virtual void update(std::span<const RayView> views, float relaxation, const VolumeRing& volume,
                      SliceRange slices) noexcept = 0;

  /// The RMS of measured - A x over the rays that meet the volume, as `pass` found it.
  virtual float residual(int pass) noexcept = 0;
};

}  // namespace tomoloop
