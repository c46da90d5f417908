#pragma once

#include <memory>
#include <vector>

#include "config/poses/orbit.hpp"
#include "recon/kernels/backend.hpp"
#include "recon/kernels/posed/face_kernels.hpp"

namespace tomoloop {

/// For a scanner as it is solved. With no `load.passes` the pair keeps no sums, and serves FBP and plain transposes.
PosedPlan plan_posed(const Scanner& scanner, const ProjectorLoad& load);

/// The general projector pair: a system model A for views of any pose, and its exact transpose. It plans the views'
/// faces, and hands them to a back end's kernels in batches that depend on the geometry alone.
class PosedPair {
 public:
  PosedPair(const Scanner& scanner, const PosedPlan& plan, Backend& backend);

  /// A view's rays in the voxels of a call. Its table position lies `z` slices from the call's first slab's first.
  [[nodiscard]] PixelRays<double> rays_of(const ViewGeometry& view, double z) const noexcept;

  /// The slices, among these, that the views' rays can meet; all if they meet none.
  [[nodiscard]] SliceRange touched(std::span<const PosedView> views, SliceRange slices) const noexcept;

  /// values = A x, where x is taken as zero outside the slabs of `slices`.
  void forward(const SlabRingBuffer& volume, SliceRange slices, std::span<const PosedView> views) noexcept;

  /// As `Residuals::weigh`, after `forward` on these slices.
  void weigh(std::span<const PosedView> views, SliceRange slices, const float* open_beam, int pass) noexcept {
    kernels_->weigh(views, RayBounds(plan_, slices), open_beam, pass);
  }

  /// As `ProjectorPair::update`. Without a relaxation, it changes the whole slabs of `slices`.
  void update(std::span<const PosedView> views, const Step& step, const SlabRingBuffer& volume,
              SliceRange slices) noexcept;

  /// FBP's backprojection into the slabs of `slices`. Each view's `values` are a FilteredImage, and each voxel gets
  /// their mean over its shadow, weighted by (SOD / distance)^2. The views' detectors face their sources squarely.
  void add_filtered(std::span<const PosedView> views, const SlabRingBuffer& volume, SliceRange slices) noexcept;

  void begin_scan() noexcept { kernels_->begin_scan(); }
  [[nodiscard]] ResidualNorms norms(int pass) noexcept { return kernels_->norms(pass); }
  [[nodiscard]] const PosedPlan& plan() const noexcept { return plan_; }

 private:
  /// Calls `work` for each batch of the views' faces, which is then in `faces_`.
  template <class Work>
  void in_batches(std::span<const PosedView> views, SliceRange slices, bool for_fbp, const Work& work) noexcept;

  void set_fbp_gain(const PixelRays<double>& rays, Face& face) const noexcept;

  PosedPlan plan_;
  Optics optics_;
  Vec3<double> center_mm_;
  Backend& backend_;
  std::unique_ptr<FaceKernels> kernels_;
  SlabRingBuffer sums_;  ///< Of the first set. Those of the others follow.
  std::vector<Face> faces_;
};

}  // namespace tomoloop
