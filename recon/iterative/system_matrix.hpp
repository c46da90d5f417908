#pragma once

#include "config/poses/orbit_fit.hpp"
#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// A scanner's projector pair on whole arrays in host memory, for solvers outside the loop. Volumes are [z][y][x], and
/// views are line integrals on the detector that a solver sees, as [view][row][column].
class SystemMatrix {
 public:
  virtual ~SystemMatrix() = default;

  void forward(const float* volume, float* views) noexcept;

  /// The transpose of `forward`.
  void back(const float* views, float* volume) noexcept;

 protected:
  SystemMatrix(const Scanner& scanner, Backend& backend);

  virtual void project(float* views) noexcept = 0;
  virtual void backproject(const float* views) noexcept = 0;

  /// A table position in slices from the first.
  [[nodiscard]] double in_slices(double z_mm) const noexcept { return (z_mm - first_slice_mm_) / slice_mm_; }

  Backend& backend_;
  SliceRange slices_;
  SlabRingBuffer volume_;

 private:
  double first_slice_mm_;
  double slice_mm_;
  std::vector<float> slab_;
};

/// Takes a scanner as it is solved, with an iterative method on measured rays. Only free poses use the geometries.
std::unique_ptr<SystemMatrix> make_system_matrix(const Scanner& scanner, Backend& backend,
                                                 std::vector<ToldPoses::Placed> views);

}  // namespace tomoloop
