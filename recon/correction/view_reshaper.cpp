#include "recon/correction/view_reshaper.hpp"

#include <algorithm>

namespace tomoloop {

ViewReshaper::ViewReshaper(const ViewStageContext& context)
    : ViewStage(context.next),
      input_(context.scanner.detector),
      output_(plan(context.scanner).output),
      reshape_(context.scanner.correction.reshape),
      kernels_(context.backend.make_image_kernels({input_, static_cast<size_t>(context.batch)})),
      reshaped_(
          context.backend.allocate<float>(context.batch * output_.view_size(), Memory::device, "the binned views")),
      gains_(output_.view_size()) {}

void ViewReshaper::set_flat_field(const FlatField& field) noexcept {
  for (int row = 0; row < output_.rows; ++row) {
    for (int column = 0; column < output_.columns; ++column) {
      const int kept = std::clamp(column - reshape_.extension, 0, reshape_.columns - 1);
      float beam = 0;
      for (int n = 0; n < reshape_.bin_columns * reshape_.bin_rows; ++n) {
        const size_t line = reshape_.first_row + row * reshape_.bin_rows + n / reshape_.bin_columns;
        const float gain = field.gain[line * input_.stride + reshape_.first_column + kept * reshape_.bin_columns +
                                      n % reshape_.bin_columns];
        if (gain > 0) beam += 1 / gain;
      }
      gains_[static_cast<size_t>(row) * output_.stride + column] = beam > 0 ? 1 / beam : NAN;
    }
  }
  next().set_flat_field({{}, gains_});
}

void ViewReshaper::add(const ViewBatch& batch) noexcept {
  kernels_->reshape(batch.pixels, {input_, batch.views.size()}, reshape_, reshaped_, output_.stride);
  next().add({batch.views, reshaped_, batch.next});
}

}  // namespace tomoloop
