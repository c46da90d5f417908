#pragma once

#include "recon/iterative/regulariser.hpp"

namespace tomoloop {

/// Huber's penalty on the differences between a voxel and its six neighbours (Bippus). With it, SIRT becomes SPS.
class HuberPenalty final : public Regulariser {
 public:
  HuberPenalty(const Scanner& scanner, Backend& backend)
      : plan_(plan_stencils(scanner)), stencils_(backend.make_stencils(plan_)) {}

  [[nodiscard]] float curvature() const noexcept override { return plan_.curvature(); }
  void slopes(const SlabRingBuffer& volume, SliceRange slices, float* slopes) noexcept override {
    stencils_->huber_slopes(volume, slices, slopes);
  }

 private:
  StencilPlan plan_;
  std::unique_ptr<Stencils> stencils_;
};

}  // namespace tomoloop
