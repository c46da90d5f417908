#pragma once

#include <functional>

#include "recon/streaming/sinks.hpp"

namespace tomoloop {

/// A final slice or a preview on its way out.
struct StagedSlice {
  SlabRingBuffer image;  ///< One slice of the volume's grid, as [y][x] in device memory. A stage may overwrite it.
  float scale = 1;       ///< Times this, the values are in 1/mm.
  SliceInfo info;
};

/// Takes a scan's slices one by one: a slice stage, or the outlet after the last stage.
class SliceReceiver {
 public:
  virtual ~SliceReceiver() = default;

  /// Final slices come in order. The image is valid only during the call.
  virtual void add(const StagedSlice& slice) noexcept = 0;

  /// Called after a scan's last slice.
  virtual void end_scan() noexcept = 0;
};

/// A step between the solver and the outputs. It may hold copies of final slices back until `end_scan`, but has to pass
/// a preview on at once. Its output has the volume's grid, as its input has.
class SliceStage : public SliceReceiver {
 public:
  explicit SliceStage(SliceReceiver& next) : next_(next) {}
  void end_scan() noexcept override { next_.end_scan(); }

 protected:
  [[nodiscard]] SliceReceiver& next() const noexcept { return next_; }

 private:
  SliceReceiver& next_;
};

using SliceStageMaker = std::function<std::unique_ptr<SliceStage>(SliceReceiver& next)>;

}  // namespace tomoloop
