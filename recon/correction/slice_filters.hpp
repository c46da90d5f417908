#pragma once

#include "recon/correction/view_stages.hpp"

namespace tomoloop {

/// Stands before a sink, and puts each slice and preview through the volume's filters as it is read.
class SliceFilters final : public ReconSink {
 public:
  SliceFilters(const Scanner& scanner, Backend& backend);

  /// Returns itself.
  ReconSink& before(ReconSink& sink) noexcept {
    sink_ = &sink;
    return *this;
  }

  Fence read(Backend& backend, const SlabRingBuffer& volume, int64_t first, float scale,
             std::span<float* const> slices) noexcept override;

  float* take_slice() noexcept override { return sink_->take_slice(); }
  [[nodiscard]] bool wants_previews() const noexcept override { return sink_->wants_previews(); }
  float* take_preview() noexcept override { return sink_->take_preview(); }
  bool sheds_previews(int64_t count) noexcept override { return sink_->sheds_previews(count); }
  float* take_spare_slice() noexcept override { return sink_->take_spare_slice(); }
  void publish(float* pixels, const SliceInfo& info) noexcept override { sink_->publish(pixels, info); }
  void recycle(std::byte* pixels) noexcept override { sink_->recycle(pixels); }
  [[nodiscard]] Stage dumped_stage() const noexcept override { return sink_->dumped_stage(); }
  float* take_view() noexcept override { return sink_->take_view(); }
  void dump(float* view) noexcept override { sink_->dump(view); }

 private:
  std::vector<ImageFilter> filters_;
  KernelGeometry grid_;
  SlabRingBuffer slice_;
  std::unique_ptr<ImageKernels> kernels_;
  ReconSink* sink_ = nullptr;
};

}  // namespace tomoloop
