#pragma once

#include "recon/streaming/slice_stage.hpp"

namespace tomoloop {

/// Puts each slice and preview through `volume.filters`.
class SliceFilters final : public SliceStage {
 public:
  SliceFilters(const Scanner& scanner, Backend& backend, SliceReceiver& next);

  static bool is_on(const Scanner& scanner) { return !scanner.volume.filters.empty(); }
  static int64_t delay_slices(const Scanner& /*scanner*/) { return 0; }

  void add(const StagedSlice& slice) noexcept override;

 private:
  std::vector<ImageFilter> filters_;
  UprightGeometry grid_;
  std::unique_ptr<ImageKernels> kernels_;
};

}  // namespace tomoloop
