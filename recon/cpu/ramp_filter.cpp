// The ramp filter, on two vectors of lines at a time: a line is one row of one view. The lines are turned into lanes
// on the way in, which is the transposition that the backprojector needs anyway.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/ramp_filter.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/fft-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

class CpuRampFilter final : public RampFilter {
 public:
  CpuRampFilter(Cpu& cpu, const FilterPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        thin_(plan.output.row_stride != 1),
        // In a thin view a vector runs on into the next view, so that a line detector fills the lanes too.
        lines_per_view_(thin_ ? plan.rows.count : round_up(plan.rows.count, kWidth)),
        convolver_(plan.length, plan.spectrum),
        weighted_(cpu, static_cast<size_t>(kWidth) * plan.input.stride),
        points_(cpu, plan.length * Convolver::kPoint) {}

  void filter(const float* views, std::span<const float> column_weights, float* filtered) noexcept override {
    const Batch batch{views, column_weights.data(), filtered,
                      static_cast<int>(column_weights.size() / plan_.input.stride) * lines_per_view_};
    pool_.run(groups_of(2 * kWidth, batch.lines),
              [&](int task, int worker) { filter_lines(batch, task * 2 * kWidth, worker); });
  }

 private:
  struct Batch {
    const float* views;
    const float* column_weights;
    float* filtered;
    int lines;
  };

  void filter_lines(const Batch& batch, int first_line, int worker) const {
    float* points = points_[worker];
    std::fill_n(points, plan_.length * Convolver::kPoint, 0.F);
    for (int part = 0; part < 2 * kWidth && first_line + part < batch.lines; part += kWidth) {
      weigh(batch, first_line + part, weighted_[worker]);
      transpose(weighted_[worker], points + part);
    }
    convolver_.convolve(points);
    for (int part = 0; part < 2 * kWidth && first_line + part < batch.lines; part += kWidth) {
      if (thin_) {
        write_lines(points + part, batch, first_line + part);
      } else {
        write_vectors(points + part, batch, first_line + part);
      }
    }
  }

  void weigh(const Batch& batch, int first_line, float* weighted) const {
    const size_t stride = plan_.input.stride;
    for (int line = first_line; line < first_line + kWidth; ++line, weighted += stride) {
      const size_t view = line / lines_per_view_;
      const int row = line % lines_per_view_;
      if (line >= batch.lines || row >= plan_.rows.count) {
        std::fill_n(weighted, stride, 0.F);
        continue;
      }
      const float* values = batch.views + view * plan_.input.view_size() + (plan_.rows.first + row) * stride;
      const float* by_pixel = &plan_.pixel_weights[row * stride];
      const float* by_column = batch.column_weights + view * stride;
      for (int column = 0; column < plan_.input.columns; column += kWidth) {
        store(load(values + column) * load_unaligned(by_pixel + column) * load_unaligned(by_column + column),
              weighted + column);
      }
    }
  }

  void transpose(const float* weighted, float* points) const {
    const Ints lines = hn::Iota(kInts, 0) * hn::Set(kInts, plan_.input.stride);
    for (int column = 0; column < plan_.input.columns; ++column) {
      store(gather(weighted + column, lines), points + (column - plan_.output.first_column) * Convolver::kPoint);
    }
  }

  void write_vectors(const float* points, const Batch& batch, int first_line) const {
    const FilteredLayout& layout = plan_.output;
    const int row = first_line % lines_per_view_;
    const int rows = std::min(kWidth, layout.rows - row);
    float* view = batch.filtered + first_line / lines_per_view_ * layout.view_size;
    const auto real = hn::FirstN(kFloats, rows);
    for (int column = 0; column < layout.columns; ++column, points += Convolver::kPoint) {
      float* out = view + layout.index(column, row);
      store(hn::IfThenElseZero(real, load(points)), out);
      if (row == 0) out[-1] = points[0];
      if (row + rows == layout.rows) out[rows] = points[rows - 1];
    }
  }

  void write_lines(const float* points, const Batch& batch, int first_line) const {
    const FilteredLayout& layout = plan_.output;
    for (int line = first_line; line < std::min(first_line + kWidth, batch.lines); ++line, ++points) {
      const int row = line % lines_per_view_;
      float* out = batch.filtered + line / lines_per_view_ * layout.view_size + layout.index(0, row);
      for (int column = 0; column < layout.columns; ++column) out[column] = points[column * Convolver::kPoint];
      if (row == 0) std::copy_n(out, layout.columns, out - layout.row_stride);
      if (row == layout.rows - 1) std::copy_n(out, layout.columns, out + layout.row_stride);
    }
  }

  ThreadPool& pool_;
  FilterPlan plan_;
  bool thin_;
  int lines_per_view_;
  Convolver convolver_;
  Scratch<float> weighted_;
  Scratch<float> points_;
};

}  // namespace

std::unique_ptr<RampFilter> new_filter(Cpu& cpu, const FilterPlan& plan) {
  return std::make_unique<CpuRampFilter>(cpu, plan);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_filter);

std::unique_ptr<RampFilter> make_cpu_filter(Cpu& cpu, const FilterPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_filter)(cpu, plan);
}

}  // namespace tomoloop
#endif
