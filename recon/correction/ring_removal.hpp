#pragma once

#include <optional>

#include "recon/correction/stripe_sorter.hpp"
#include "recon/correction/stripes.hpp"
#include "recon/correction/view_stage.hpp"

namespace tomoloop {

/// Removes from the views the stripes that make ring artefacts. It holds each view back for a while, so that the
/// pattern is known from views on both sides of it. The sorting method holds the whole scan.
class RingRemoval final : public ViewStage {
 public:
  explicit RingRemoval(const ViewStageContext& context);

  static bool is_on(const Scanner& scanner) { return scanner.correction.rings.method != RingMethod::none; }
  static ViewStagePlan plan(const Scanner& scanner);

  void begin_scan() noexcept override;
  void add(const ViewBatch& batch) noexcept override;

 private:
  /// Copies a batch into the buffer, and adds it to the stripe pattern. Overwrites the batch's pixels.
  void hold(const ViewBatch& batch) noexcept;

  /// Writes the oldest held views, without their stripes, to `pixels`. `last` says that no more views will come.
  ViewBatch release(float* pixels, bool last) noexcept;

  [[nodiscard]] float* slot(int64_t view) const noexcept {
    return held_ + view % std::ssize(views_) * layout_.view_size();
  }

  /// How many of `count` views from `view` on lie before the buffer wraps.
  [[nodiscard]] size_t run_from(int64_t view, int64_t count) const noexcept {
    return std::min(count, std::ssize(views_) - view % std::ssize(views_));
  }

  ViewLayout layout_;
  int batch_;
  Backend& backend_;
  std::unique_ptr<ImageKernels> kernels_;
  std::optional<StripePattern> stripes_;
  std::optional<StripeSorter> sorter_;
  int64_t delay_;
  std::vector<View> views_;  ///< The held views, as a ring buffer with the slots of `held_`.
  float* held_;
  std::vector<View> leaving_;
  int64_t added_ = 0;
  int64_t released_ = 0;
};

}  // namespace tomoloop
