#pragma once

#include <optional>

#include "recon/correction/stripe_sorter.hpp"
#include "recon/correction/stripes.hpp"
#include "recon/streaming/solver.hpp"

namespace tomoloop {

/// Takes the stripes out of views. It holds each back for a while, so that the pattern is known from views on both
/// sides of it. The sorting method holds the whole scan.
class RingRemoval {
 public:
  struct Batch {
    std::span<const View> views;
    const View* next = nullptr;
  };

  RingRemoval(const Scanner& scanner, Backend& backend, int batch);

  static int64_t delay_views(const Scanner& scanner);

  void begin_scan() noexcept;

  /// Spoils `corrected`.
  void add(std::span<const View> views, float* corrected) noexcept;

  /// Writes the next batch that is due, if any, to `corrected`. After the `last` view, all are due.
  Batch release(float* corrected, bool last) noexcept;

 private:
  [[nodiscard]] float* slot(int64_t view) const noexcept {
    return held_ + view % std::ssize(views_) * layout_.view_size();
  }

  /// How many of `count` views follow each other in the ring's memory.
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
  std::vector<View> views_;  ///< A ring, as `held_` is.
  float* held_;
  std::vector<View> leaving_;
  int64_t added_ = 0;
  int64_t released_ = 0;
};

}  // namespace tomoloop
