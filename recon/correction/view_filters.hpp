#pragma once

#include "recon/correction/view_stage.hpp"

namespace tomoloop {

/// Puts each view through `correction.filters`.
class ViewFilters final : public ViewStage {
 public:
  explicit ViewFilters(const ViewStageContext& context);

  static bool is_on(const Scanner& scanner) { return !scanner.correction.filters.empty(); }
  static ViewStagePlan plan(const Scanner& scanner);

  void add(const ViewBatch& batch) noexcept override;

 private:
  ViewLayout layout_;
  std::vector<ImageFilter> filters_;
  std::unique_ptr<ImageKernels> kernels_;
};

}  // namespace tomoloop
