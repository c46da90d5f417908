#pragma once

#include "recon/solver.hpp"
#include "recon/view_weights.hpp"

namespace tomoloop {

/// Filtered backprojection of a circular scan (FDK for a cone). Each batch is weighted, filtered and added to the
/// volume as it arrives, so that only reading the slices out is left for the end.
class Fbp final : public Solver {
 public:
  Fbp(const Scanner& scanner, Backend& backend, int batch);

  void begin_scan() noexcept override;
  void add(std::span<const View> views, const float* corrected, const View* next, SliceSink& sink) noexcept override;
  SolverReport finish(int64_t views_expected, SliceSink& sink) noexcept override;

 private:
  [[nodiscard]] SliceInfo describe(int64_t slice, int64_t views_expected) const noexcept;

  Volume grid_;
  Backend& backend_;
  VolumeRing volume_;
  ViewWeights weights_;
  size_t stride_;
  std::vector<float> column_weights_;
  std::vector<KernelPose> poses_;
  float* filtered_ = nullptr;
  std::unique_ptr<RampFilter> filter_;
  std::unique_ptr<Backprojector> backprojector_;
  int64_t views_added_ = 0;
};

}  // namespace tomoloop
