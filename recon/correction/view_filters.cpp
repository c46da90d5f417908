#include "recon/correction/view_filters.hpp"

namespace tomoloop {

ViewFilters::ViewFilters(const ViewStageContext& context)
    : ViewStage(context.next),
      layout_(context.scanner.detector),
      filters_(context.scanner.correction.filters),
      kernels_(context.backend.make_image_kernels({layout_, static_cast<size_t>(context.batch)})) {}

ViewStagePlan ViewFilters::plan(const Scanner& scanner) {
  ViewStagePlan plan{scanner.detector};
  for (const ImageFilter& filter : scanner.correction.filters) {
    if (filter.along == Along::rows) continue;
    // A box's running sums start at the first row.
    plan.reach_rows += filter.kind == FilterKind::box ? ViewStagePlan::kAllRows : filter.radius * filter.repeats;
  }
  return plan;
}

void ViewFilters::add(const ViewBatch& batch) noexcept {
  const ImageStack stack(layout_, batch.views.size());
  for (const ImageFilter& filter : filters_) {
    for (int n = 0; n < filter.repeats; ++n) kernels_->filter(batch.pixels, stack, LineFilter(filter), filter.along);
  }
  next().add(batch);
}

}  // namespace tomoloop
