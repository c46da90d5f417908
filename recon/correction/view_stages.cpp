#include "recon/correction/view_stages.hpp"

#include <algorithm>

namespace tomoloop {

ViewStages::ViewStages(const Scanner& scanner, Backend& backend, int batch, Solver& solver)
    : layout_(scanner.detector),
      solved_(as_solved(scanner).detector),
      reshape_(scanner.correction.reshape),
      filters_(scanner.correction.filters),
      backend_(backend),
      solver_(solver) {
  if (scanner.correction.rings.method != RingMethod::none) rings_.emplace(scanner, backend, batch);
  if (!filters_.empty() || !reshape_.is_none())
    kernels_ = backend.make_image_kernels({layout_, static_cast<size_t>(batch)});
  if (reshape_.is_none()) return;
  reshaped_ = backend.allocate<float>(batch * solved_.view_size(), Memory::device, "the binned views");
  gains_.resize(solved_.view_size());
}

void ViewStages::begin_scan() noexcept {
  if (rings_) rings_->begin_scan();
}

void ViewStages::set_flat_field(const FlatField& field) noexcept {
  if (reshape_.is_none()) return solver_.set_flat_field(field);
  for (int row = 0; row < solved_.rows; ++row) {
    for (int column = 0; column < solved_.columns; ++column) {
      const int kept = std::clamp(column - reshape_.extension, 0, reshape_.columns - 1);
      float beam = 0;
      for (int n = 0; n < reshape_.bin_columns * reshape_.bin_rows; ++n) {
        const size_t line = reshape_.first_row + row * reshape_.bin_rows + n / reshape_.bin_columns;
        const float gain = field.gain[line * layout_.stride + reshape_.first_column + kept * reshape_.bin_columns +
                                      n % reshape_.bin_columns];
        if (gain > 0) beam += 1 / gain;
      }
      gains_[static_cast<size_t>(row) * solved_.stride + column] = beam > 0 ? 1 / beam : NAN;
    }
  }
  solver_.set_flat_field({{}, gains_});
}

void ViewStages::add(std::span<const View> views, float* corrected, const View* next, ReconSink& sink) noexcept {
  offer_dump(Stage::corrected, corrected, views.size(), sink);
  if (!rings_) return pass_on(views, corrected, next, sink);
  rings_->add(views, corrected);
  for (RingRemoval::Batch due; due = rings_->release(corrected, next == nullptr), !due.views.empty();)
    pass_on(due.views, corrected, due.next, sink);
}

void ViewStages::pass_on(std::span<const View> views, float* corrected, const View* next, ReconSink& sink) noexcept {
  const ImageStack stack(layout_, views.size());
  offer_dump(Stage::rings, corrected, views.size(), sink);
  for (const ImageFilter& filter : filters_) {
    for (int n = 0; n < filter.repeats; ++n) kernels_->filter(corrected, stack, LineFilter(filter), filter.along);
  }
  offer_dump(Stage::filtered, corrected, views.size(), sink);
  if (reshaped_ != nullptr) kernels_->reshape(corrected, stack, reshape_, reshaped_, solved_.stride);
  const float* finished = reshaped_ != nullptr ? reshaped_ : corrected;
  offer_dump(Stage::reshaped, finished, views.size(), sink);
  solver_.add(views, finished, next, sink);
}

void ViewStages::offer_dump(Stage stage, const float* views, size_t count, ReconSink& sink) noexcept {
  if (sink.dumped_stage() != stage) return;
  const size_t size = (stage == Stage::reshaped ? solved_ : layout_).view_size();
  for (size_t n = 0; n < count; ++n) {
    float* copy = sink.take_view();
    backend_.download(views + n * size, {copy, size});
    sink.dump(copy);
  }
}

}  // namespace tomoloop
