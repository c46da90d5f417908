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
        lines_per_view_(thin_
                            ? plan.rows.count
                            : round_up(plan.rows.count, plan.rows.count < FilterPlan::kTallRows ? kWidth : 2 * kWidth)),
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
    const int from_wanted = plan_.rows.first + first_line % lines_per_view_ - plan_.wanted.first;
    if (from_wanted < 0 || from_wanted >= plan_.wanted.count) return;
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
    if (rows <= 0) return;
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

/// Measured views have their rows innermost already, so that they go into the lanes as they are.
class CpuRebinner final : public Rebinner {
 public:
  CpuRebinner(Cpu& cpu, const RebinPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        convolver_(plan.length, plan.spectrum),
        points_(cpu, plan.length * Convolver::kPoint),
        columns_(cpu, kColumnsAtOnce * padded_rows()) {}

  void rebin(const float* measured, std::span<const float> recipes,
             std::span<float* const> filtered) noexcept override {
    const int rows = plan_.output.rows;
    const int vectors = groups_of(kWidth, rows);
    // Two vectors share an FFT, and each other's rounding. They are of one view, whose bits so owe nothing to others.
    const int pairs = groups_of(2, vectors);
    pool_.run(pairs * static_cast<int>(filtered.size()), [&](int task, int worker) {
      float* points = points_[worker];
      const int view = task / pairs;
      const int first = 2 * (task % pairs);
      const int end = std::min(first + 2, vectors);
      std::fill_n(points, plan_.length * Convolver::kPoint, 0.F);
      for (int n = first; n < end; ++n)
        resample(measured + n * kWidth, &recipes[view * plan_.recipe_size()], rows - n * kWidth,
                 points + n % 2 * kWidth);
      convolver_.convolve(points);
      for (int n = first; n < end; ++n) write(points + n % 2 * kWidth, rows - n * kWidth, filtered[view] + n * kWidth);
    });
    pool_.run(static_cast<int>(filtered.size()), [&](int n, int worker) {
      for (int first = 0; first < plan_.output.columns && plan_.row_mean.reach > 0; first += kColumnsAtOnce)
        average_rows(filtered[n] + static_cast<size_t>(first) * rows,
                     std::min(kColumnsAtOnce, plan_.output.columns - first), columns_[worker]);
      std::copy_n(&recipes[n * plan_.recipe_size() + plan_.recipe_heights()], kKnotFloats,
                  filtered[n] + plan_.output.heights());
    });
  }

 private:
  static constexpr int kColumnsAtOnce = 16;

  [[nodiscard]] size_t padded_rows() const { return round_up(plan_.output.rows, kLanes) + 2 * plan_.row_mean.reach; }

  void average_rows(float* columns, int count, float* padded) const {
    const RowMean mean = plan_.row_mean;
    const ptrdiff_t rows = plan_.output.rows;
    for (int n = 0; n < count; ++n) {
      const float* column = columns + n * rows;
      float* to = std::fill_n(padded + n * padded_rows(), mean.reach, column[0]);
      std::fill_n(std::copy_n(column, rows, to), mean.reach, column[rows - 1]);
    }
    for (int n = 0; n < count; ++n) {
      for (int row = 0; row < rows; row += kWidth) {
        const float* middle = padded + n * padded_rows() + mean.reach + row;
        Floats sum = zeros();
        for (int offset = -mean.reach; offset <= mean.reach; ++offset)
          sum = hn::MulAdd(load_unaligned(middle + offset), all(mean.weight(offset)), sum);
        alignas(64) std::array<float, kWidth> means;
        store(sum, means.data());
        store_rows(means.data(), static_cast<int>(rows) - row, columns + n * rows + row);
      }
    }
  }
  void resample(const float* measured, const float* recipe, int rows, float* points) const {
    const size_t stride = plan_.output.rows;
    const auto real = hn::FirstN(kFloats, std::min(rows, kWidth));
    for (const float source : plan_.sources) {
      if (source >= 0) {
        const auto left = static_cast<int>(source);
        const size_t right = left + 1 < plan_.fan_columns ? stride : 0;
        std::array<Floats, 2> in_view;
        for (int n = 0; n < 2; ++n) {
          const float* rays =
              measured + static_cast<size_t>(static_cast<int>(recipe[n])) * plan_.measured_size + left * stride;
          in_view[n] = hn::MulAdd(load_unaligned(rays + right) - load_unaligned(rays),
                                  all(source - static_cast<float>(left)), load_unaligned(rays));
        }
        store(hn::IfThenElseZero(real, hn::MulAdd(in_view[1] - in_view[0], all(recipe[2]), in_view[0])), points);
      }
      recipe += 3;
      points += Convolver::kPoint;
    }
  }

  void write(const float* points, int rows, float* out) const {
    points += plan_.first_output * Convolver::kPoint;
    for (int column = 0; column < plan_.output.columns; ++column, points += Convolver::kPoint, out += plan_.output.rows)
      store_rows(points, rows, out);
  }

  /// What lies beyond `rows` may be another task's.
  static void store_rows(const float* vector, int rows, float* out) {
    if (rows >= kWidth) {
      hn::StoreU(load(vector), kFloats, out);
    } else {
      hn::SafeCopyN(rows, kFloats, vector, out);
    }
  }

  ThreadPool& pool_;
  RebinPlan plan_;
  Convolver convolver_;
  Scratch<float> points_;
  Scratch<float> columns_;
};

}  // namespace

std::unique_ptr<Rebinner> new_rebinner(Cpu& cpu, const RebinPlan& plan) {
  return std::make_unique<CpuRebinner>(cpu, plan);
}

std::unique_ptr<RampFilter> new_filter(Cpu& cpu, const FilterPlan& plan) {
  return std::make_unique<CpuRampFilter>(cpu, plan);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_filter);
HWY_EXPORT(new_rebinner);

std::unique_ptr<Rebinner> make_cpu_rebinner(Cpu& cpu, const RebinPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_rebinner)(cpu, plan);
}

std::unique_ptr<RampFilter> make_cpu_filter(Cpu& cpu, const FilterPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_filter)(cpu, plan);
}

}  // namespace tomoloop
#endif
