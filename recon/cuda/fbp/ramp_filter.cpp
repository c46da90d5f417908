#include "recon/cuda/gpu.hpp"

namespace tomoloop::cuda {
namespace {

constexpr std::string_view kFilter = "the ramp filter";

/// Lines, as [view][row][point], that are convolved in place. The FFT's batch is fixed. It takes fewer large views than
/// a batch has, which bounds its memory.
class FftLines {
 public:
  FftLines(Gpu& gpu, int length, std::span<const float> spectrum, int rows, int batch)
      : device_(gpu.device()),
        rows_(rows),
        views_(static_cast<int>(std::clamp<int64_t>(kMaxPoints / length / rows, 1, batch))),
        frequencies_(length / 2 + 1),
        lines_(gpu.allocate<float>(static_cast<size_t>(views_) * rows * length, kFilter)),
        spectra_(gpu.allocate<float>(static_cast<size_t>(views_) * rows * 2 * frequencies_, kFilter)),
        spectrum_(gpu.table(spectrum)),
        fft_(device_.make_fft(length, views_ * rows)) {
    device_.set_work_area(fft_, gpu.allocate<std::byte>(fft_.work_bytes, "cuFFT's work area"));
    // cuFFT loads its kernels when it first runs.
    device_.forward_fft(fft_, lines_, spectra_);
    device_.inverse_fft(fft_, spectra_, lines_);
  }

  [[nodiscard]] int views() const { return views_; }
  [[nodiscard]] float* lines() const { return lines_; }

  void convolve(int views) {
    device_.forward_fft(fft_, lines_, spectra_);
    device_.launch(Stream::compute, ShapeSpectra{frequencies_, rows_, views, spectrum_, spectra_});
    device_.inverse_fft(fft_, spectra_, lines_);
  }

 private:
  static constexpr int64_t kMaxPoints = int64_t{8} << 20;

  Device& device_;
  int rows_;
  int views_;
  int frequencies_;
  float* lines_;
  float* spectra_;
  const float* spectrum_;  ///< The filter's spectrum, with the 1 / length that the two transforms leave out.
  Fft fft_;
};

/// A table that is renewed with each call, from memory that is neither pinned nor lasting.
class StagedTable {
 public:
  StagedTable(Gpu& gpu, size_t size) : device_(gpu.device()), table_(gpu.allocate<float>(size, kFilter)) {
    for (Staging& staging : staging_)
      staging = {gpu.allocate<float>(size, kFilter, Memory::host), device_.make_event()};
  }

  const float* renew(std::span<const float> values) {
    std::swap(staging_[0], staging_[1]);
    device_.synchronize(staging_[0].copied);
    std::ranges::copy(values, staging_[0].values);
    device_.copy(Stream::compute, table_, staging_[0].values, values.size_bytes());
    device_.record(staging_[0].copied, Stream::compute);
    return table_;
  }

 private:
  struct Staging {
    float* values = nullptr;
    Event copied = {};
  };

  Device& device_;
  float* table_;
  std::array<Staging, 2> staging_;
};

class GpuRampFilter final : public RampFilter {
 public:
  GpuRampFilter(Gpu& gpu, const FilterPlan& plan, int batch)
      : device_(gpu.device()),
        plan_(plan),
        fft_(gpu, plan.length, plan.spectrum, plan.rows.count, batch),
        pixel_weights_(gpu.table(plan.pixel_weights)),
        column_weights_(gpu, static_cast<size_t>(batch) * plan.input.stride) {}

  void filter(const float* views, std::span<const float> column_weights, float* filtered) noexcept override {
    const float* weights = column_weights_.renew(column_weights);
    const size_t total = column_weights.size() / plan_.input.stride;
    for (size_t first = 0; first < total; first += fft_.views()) {
      const int count = std::min(static_cast<int>(total - first), fft_.views());
      device_.launch(Stream::compute, WeighLines{plan_.input, plan_.rows, plan_.output.first_column, plan_.length,
                                                 count, fft_.views(), views + first * plan_.input.view_size(),
                                                 pixel_weights_, weights + first * plan_.input.stride, fft_.lines()});
      fft_.convolve(count);
      device_.launch(Stream::compute, SpreadLines{plan_.output, plan_.length, count, fft_.lines(),
                                                  filtered + first * plan_.output.view_size});
    }
  }

 private:
  Device& device_;
  FilterPlan plan_;
  FftLines fft_;
  const float* pixel_weights_;
  StagedTable column_weights_;
};

class GpuRebinner final : public Rebinner {
 public:
  GpuRebinner(Gpu& gpu, const RebinPlan& plan, int batch)
      : device_(gpu.device()),
        plan_(plan),
        fft_(gpu, plan.length, plan.spectrum, plan.output.rows, batch),
        sources_(gpu.table(plan.sources)),
        recipes_(gpu, batch * plan.recipe_size()) {}

  void rebin(const float* measured, std::span<const float> recipes,
             std::span<float* const> filtered) noexcept override {
    const float* all_recipes = recipes_.renew(recipes);
    for (size_t first = 0; first < filtered.size(); first += fft_.views()) {
      const int count = std::min(static_cast<int>(filtered.size() - first), fft_.views());
      const float* own = all_recipes + first * plan_.recipe_size();
      device_.launch(
          Stream::compute,
          RebinLines{plan_.fan_columns, plan_.output.rows, plan_.measured_size, static_cast<int>(plan_.sources.size()),
                     plan_.recipe_size(), plan_.length, count, fft_.views(), measured, sources_, own, fft_.lines()});
      fft_.convolve(count);
      SpreadParallel spread{plan_.output,
                            plan_.row_mean,
                            plan_.first_output,
                            plan_.length,
                            plan_.recipe_size(),
                            fft_.lines(),
                            own + plan_.recipe_heights(),
                            count,
                            {}};
      std::copy_n(&filtered[first], count, spread.filtered);
      device_.launch(Stream::compute, spread);
    }
  }

 private:
  Device& device_;
  RebinPlan plan_;
  FftLines fft_;
  const float* sources_;
  StagedTable recipes_;
};

}  // namespace

std::unique_ptr<RampFilter> make_filter(Gpu& gpu, const FilterPlan& plan, int batch) {
  return std::make_unique<GpuRampFilter>(gpu, plan, batch);
}

std::unique_ptr<Rebinner> make_rebinner(Gpu& gpu, const RebinPlan& plan, int batch) {
  return std::make_unique<GpuRebinner>(gpu, plan, batch);
}

}  // namespace tomoloop::cuda
