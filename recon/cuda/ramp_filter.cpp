#include "recon/cuda/gpu.hpp"

namespace tomoloop::cuda {
namespace {

/// The FFT's batch is fixed. Of large views it takes fewer than a batch, which bounds its memory.
int views_in_fft(const FilterPlan& plan, int batch) {
  constexpr int64_t kMostPoints = int64_t{8} << 20;
  return static_cast<int>(std::clamp<int64_t>(kMostPoints / plan.length / plan.rows.count, 1, batch));
}

class GpuRampFilter final : public RampFilter {
 public:
  GpuRampFilter(Gpu& gpu, const FilterPlan& plan, int batch)
      : device_(gpu.device()),
        plan_(plan),
        fft_views_(views_in_fft(plan, batch)),
        frequencies_(plan.length / 2 + 1),
        lines_(gpu.allocate<float>(line_count() * plan.length, kPurpose)),
        spectra_(gpu.allocate<float>(line_count() * 2 * frequencies_, kPurpose)),
        spectrum_(gpu.table(plan.spectrum)),
        pixel_weights_(gpu.table(plan.pixel_weights)),
        column_weights_(gpu.allocate<float>(static_cast<size_t>(batch) * plan.input.stride, kPurpose)),
        fft_(device_.make_fft(plan.length, static_cast<int>(line_count()))) {
    for (Staging& staging : staging_) {
      staging = {gpu.allocate<float>(static_cast<size_t>(batch) * plan.input.stride, kPurpose, Memory::host),
                 device_.make_event()};
    }
    device_.set_work_area(fft_, gpu.allocate<std::byte>(fft_.work_bytes, "cuFFT's work area"));
    // cuFFT loads its kernels when it first runs.
    device_.forward_fft(fft_, lines_, spectra_);
    device_.inverse_fft(fft_, spectra_, lines_);
  }

  void filter(const float* views, std::span<const float> column_weights, float* filtered) noexcept override {
    std::swap(staging_[0], staging_[1]);
    device_.synchronize(staging_[0].copied);
    std::ranges::copy(column_weights, staging_[0].weights);
    device_.copy(Stream::compute, column_weights_, staging_[0].weights, column_weights.size_bytes());
    device_.record(staging_[0].copied, Stream::compute);

    const size_t total = column_weights.size() / plan_.input.stride;
    for (size_t first = 0; first < total; first += fft_views_) {
      const int count = std::min(static_cast<int>(total - first), fft_views_);
      device_.launch(Stream::compute, WeighLines{plan_.input, plan_.rows, plan_.output.first_column, plan_.length,
                                                 count, fft_views_, views + first * plan_.input.view_size(),
                                                 pixel_weights_, column_weights_ + first * plan_.input.stride, lines_});
      device_.forward_fft(fft_, lines_, spectra_);
      device_.launch(Stream::compute, ShapeSpectra{frequencies_, plan_.rows.count, count, spectrum_, spectra_});
      device_.inverse_fft(fft_, spectra_, lines_);
      device_.launch(Stream::compute,
                     SpreadLines{plan_.output, plan_.length, count, lines_, filtered + first * plan_.output.view_size});
    }
  }

 private:
  static constexpr std::string_view kPurpose = "the ramp filter";

  /// The caller's weights are neither pinned nor lasting.
  struct Staging {
    float* weights = nullptr;
    Event copied = {};
  };

  [[nodiscard]] size_t line_count() const { return static_cast<size_t>(fft_views_) * plan_.rows.count; }

  Device& device_;
  FilterPlan plan_;
  int fft_views_;
  int frequencies_;
  float* lines_;
  float* spectra_;
  const float* spectrum_;  ///< It includes the 1 / length that the two transforms leave out.
  const float* pixel_weights_;
  float* column_weights_;
  Fft fft_;
  std::array<Staging, 2> staging_;
};

}  // namespace

std::unique_ptr<RampFilter> make_filter(Gpu& gpu, const FilterPlan& plan, int batch) {
  return std::make_unique<GpuRampFilter>(gpu, plan, batch);
}

}  // namespace tomoloop::cuda
