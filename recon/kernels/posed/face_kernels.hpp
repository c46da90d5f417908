#pragma once

#include <span>

#include "recon/kernels/operators.hpp"
#include "recon/kernels/posed/face.hpp"

namespace tomoloop {

/// What the general projector pair needs to know of a scanner.
struct PosedPlan {
  static constexpr int kMaxFaces = 64;  ///< In one call.

  ViewLayout layout;
  UprightGeometry grid;  ///< Of this, only the voxels and the mask count.
  float slice_mm = 0;    ///< Negative where the slices run toward -z.
  int max_slices = 0;
  int max_views = 0;
  int passes = 0;
  size_t image_floats = 0;  ///< The room for the images of a batch of faces.
  int sets = 1;             ///< Of images: of the values, of ones for the column sums, and of the second set of rays.
  FilteredImage filtered = {};
  Vec3<float> border = {};  ///< Added round the volume for the row sums, in voxels.
  bool weighted = false;    ///< This and the rest are as in a ProjectorPlan.
  float weigh_from = 0;
  float min_column_sum = 0;
  float min_curvature = 0;

  /// The voxels across, along and in the planes of a face.
  [[nodiscard]] constexpr Vec3<int> sides(Axis axis, int slices) const {
    if (axis == Axis::z) return {grid.ny, grid.nx, slices};
    return axis == Axis::y ? Vec3<int>{grid.nx, slices, grid.ny} : Vec3<int>{grid.ny, slices, grid.nx};
  }
};

/// The box of a call's slices and their border, for SIRT's row sums.
struct RayBounds {
  Vec3<float> low;
  Vec3<float> high;
  Vec3<float> voxel_mm;
  float least_mm;

  RayBounds(const PosedPlan& plan, SliceRange slices)
      : low(Vec3<int64_t>{0, 0, slices.first % kLanes}.as_floats() - plan.border),
        high(Vec3<int64_t>{plan.grid.nx, plan.grid.ny, slices.first % kLanes + slices.count()}.as_floats() +
             plan.border),
        voxel_mm{plan.grid.voxel_mm, plan.grid.voxel_mm, std::max(plan.slice_mm, -plan.slice_mm)},
        least_mm(2 * plan.border.x * plan.grid.voxel_mm) {}

  /// The length of a pixel's ray in the box; 0 if it misses.
  [[nodiscard]] constexpr float length_mm(const PixelRays<float>& rays, float column, float row) const {
    const Vec3<float> offset = rays.grid.offset(rays.grid.arc(column), row);
    const Vec3<float> point = rays.grid.middle + offset;
    const Vec3<float> direction = rays.field.direction(offset);
    float enter = -1e30F;
    float leave = 1e30F;
    const auto clip = [&](float from, float to, float step) {
      const float inverse = 1 / (step * step > 1e-30F ? step : 1e-15F);
      enter = std::max(enter, std::min(from * inverse, to * inverse));
      leave = std::min(leave, std::max(from * inverse, to * inverse));
    };
    clip(low.x - point.x, high.x - point.x, direction.x);
    clip(low.y - point.y, high.y - point.y, direction.y);
    clip(low.z - point.z, high.z - point.z, direction.z);
    const float length = (leave - enter) * direction.times(voxel_mm).length();
    return length > 0 ? std::max(length, least_mm) : 0;
  }
};

/// One view of the general pair. Its memory has a ViewLayout, and with statistical weights `values` has two.
struct PosedView {
  PixelRays<double> rays;  ///< In voxels, from the first slab of the call.
  const float* measured = nullptr;
  float* values = nullptr;
};

/// The steps of the general projector pair: see face.hpp. The kernels keep the images of one batch of faces. A view's
/// faces follow each other in it. `slabs` are whole slabs.
class FaceKernels {
 public:
  virtual ~FaceKernels() = default;

  /// Adds the projection of the active voxels to the faces' views.
  virtual void project(const SlabRingBuffer& volume, SliceRange slabs, std::span<const Face> faces) noexcept = 0;

  /// Fills the first `sets` of images from the faces' views, by the transpose of the projection's second step.
  virtual void spread(std::span<const Face> faces, int sets) noexcept = 0;

  /// Fills the first set of images from filtered views, for FBP.
  virtual void read_filtered(std::span<const Face> faces) noexcept = 0;

  /// Adds a set of images to the active voxels, by the transpose of the projection's first step.
  virtual void backproject(std::span<const Face> faces, int set, const SlabRingBuffer& volume,
                           SliceRange slabs) noexcept = 0;

  /// As `Residuals::weigh`, with an `open_beam` that has a ViewLayout.
  virtual void weigh(std::span<const PosedView> views, const RayBounds& bounds, const float* open_beam,
                     int pass) noexcept = 0;
  virtual void begin_scan() noexcept = 0;
  virtual ResidualNorms norms(int pass) noexcept = 0;

  /// The end of `ProjectorPair::update`. `sums` has the backprojection of each set as whole slabs, `set_size` apart.
  /// It is cleared.
  virtual void step(float* sums, size_t set_size, const Step& step, const SlabRingBuffer& volume,
                    SliceRange slices) noexcept = 0;
};

}  // namespace tomoloop
