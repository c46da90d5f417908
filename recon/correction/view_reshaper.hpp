#pragma once

#include "recon/correction/view_stage.hpp"

namespace tomoloop {

/// Crops, bins and extends each view.
class ViewReshaper final : public ViewStage {
 public:
  explicit ViewReshaper(const ViewStageContext& context);

  static bool is_on(const Scanner& scanner) { return !scanner.correction.reshape.is_none(); }
  static ViewStagePlan plan(const Scanner& scanner) { return {as_solved(scanner).detector}; }

  /// Passes on the gain of each bin as a whole.
  void set_flat_field(const FlatField& field) noexcept override;
  void add(const ViewBatch& batch) noexcept override;

 private:
  ViewLayout input_;
  ViewLayout output_;
  Reshape reshape_;
  std::unique_ptr<ImageKernels> kernels_;
  float* reshaped_;
  std::vector<float> gains_;
};

}  // namespace tomoloop
