#pragma once

#include "recon/streaming/view.hpp"

namespace tomoloop {

/// What a view stage does to the stream of views, or what several do together.
struct ViewStagePlan {
  /// As `reach_rows`: every row bears on every other.
  static constexpr int kAllRows = 1 << 20;

  Detector output;            ///< The detector that its views seem to come from, and so their ViewLayout.
  int64_t delay_views = 0;    ///< It holds so many views back.
  int64_t context_views = 0;  ///< So many later views can bear on a view. If above 0, all earlier ones can too.
  int reach_rows = 0;         ///< Rows this far away bear on a pixel.
};

/// What a view stage is made from.
struct ViewStageContext {
  const Scanner& scanner;  ///< Its detector is the output of the stage before. Valid only during construction.
  Backend& backend;
  int batch;  ///< The maximum number of views in a ViewBatch, in and out.
  ViewReceiver& next;
};

/// A step between the corrector and the solver. It may hold views back, but passes all on when it gets a batch without
/// a next view. A stage's class also has `static bool is_on(const Scanner&)` and `static ViewStagePlan plan(const
/// Scanner&)`, and a row in view_stages.cpp.
class ViewStage : public ViewReceiver {
 public:
  explicit ViewStage(ViewReceiver& next) : next_(next) {}

  void begin_scan() noexcept override { next_.begin_scan(); }
  void set_flat_field(const FlatField& field) noexcept override { next_.set_flat_field(field); }

 protected:
  [[nodiscard]] ViewReceiver& next() const noexcept { return next_; }

 private:
  ViewReceiver& next_;
};

}  // namespace tomoloop
