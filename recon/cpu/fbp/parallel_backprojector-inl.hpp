// Circular FBP of a few slices of a parallel beam, whose voxels are no wider than its pixels. The lanes run along x,
// and read one vector of a line.

#if defined(TOMOLOOP_PARALLEL_BACKPROJECTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_PARALLEL_BACKPROJECTOR_INL
#undef TOMOLOOP_PARALLEL_BACKPROJECTOR_INL
#else
#define TOMOLOOP_PARALLEL_BACKPROJECTOR_INL
#endif

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"
#include "recon/cpu/geometry-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

class ParallelBackprojector final : public Backprojector {
 public:
  static bool serves(const BackprojectorPlan& plan) {
    const UprightGeometry& geometry = plan.geometry;
    return plan.layout.thin() && !geometry.divergent && std::abs(geometry.voxel_mm * geometry.column_scale) < 1.000001F;
  }

  ParallelBackprojector(Cpu& cpu, const BackprojectorPlan& plan)
      : pool_(cpu.pool), geometry_(plan.geometry), layout_(plan.layout), shadows_(cpu, 1) {}

  void backproject(const float* filtered, std::span<const UprightPose> poses,
                   const SlabRingBuffer& volume) noexcept override {
    const int across = groups_of(kSide, geometry_.nx);
    pool_.run(static_cast<size_t>(across) * groups_of(kSide, geometry_.ny), [&](int tile, int worker) {
      for (int slice = volume.first_slab; slice < volume.first_slab + volume.slabs; ++slice) {
        const int x = tile % across * kSide;
        const int y = tile / across * kSide;
        for (size_t n = 0; n < poses.size(); ++n)
          cut_out(filtered + n * layout_.view_size, poses[n], x, y, slice, *shadows_[worker], n);
        add_tile(*shadows_[worker], poses.size(), x, y, volume.slice(slice));
      }
    });
  }

 private:
  static constexpr int kSide = 64;
  /// The entries of a line that a tile reads: its diagonal, and a vector's overhang.
  static constexpr int kEntries = 3 * kSide / 2 + kLanes;
  static constexpr int kRun = 4 * kWidth;  ///< Voxels whose sums stay in registers.

  /// A tile's part of a line in each view. Positions count from the start of that part.
  struct alignas(64) Shadows {
    std::array<std::array<float, kEntries>, kMaxBatch> values;
    std::array<std::array<float, kEntries>, kMaxBatch> slopes;
    /// The offset from a vector's lowest position to each lane's.
    std::array<std::array<float, kLanes>, kMaxBatch> ramps;
    std::array<float, kMaxBatch> lowest;  ///< The lowest position in the tile's first vector.
    std::array<float, kMaxBatch> per_x;
    std::array<float, kMaxBatch> per_y;
  };

  void cut_out(const float* view, UprightPose pose, int x, int y, int slice, Shadows& out, size_t n) const {
    const float per_x = pose.cosine * geometry_.voxel_mm * geometry_.column_scale;
    const float per_y = pose.sine * geometry_.voxel_mm * geometry_.column_scale;
    const float corner = (geometry_.x_mm(x) * pose.cosine + geometry_.y_mm(y) * pose.sine) * geometry_.column_scale +
                         geometry_.axis_column - static_cast<float>(layout_.first_column);
    const float first = std::floor(corner + (kSide - 1) * (std::min(per_x, 0.F) + std::min(per_y, 0.F))) - 1;
    const float to_lowest = (kWidth - 1) * std::min(per_x, 0.F);
    out.lowest[n] = corner - first + to_lowest;
    out.per_x[n] = per_x;
    out.per_y[n] = per_y;
    store(hn::Max(hn::MulAdd(lanes(), all(per_x), all(-to_lowest)), zeros()), out.ramps[n].data());

    const float row = std::clamp(geometry_.center_row + (static_cast<float>(slice) - pose.z) * geometry_.row_scale,
                                 -2.F, static_cast<float>(layout_.rows + 1));
    const float whole = std::floor(row);
    const ColumnPair line{view + layout_.origin + layout_.row_offset(static_cast<int>(whole)), layout_.to_odd,
                          all(1 - (row - whole)), all(row - whole)};
    const bool inside = first >= -1 && first + kEntries <= static_cast<float>(layout_.columns);
    const auto read = [&](int at) {
      return inside ? line(static_cast<int>(first) + at)
                    : line(truncate(clamp(lanes() + all(first) + all(at), all(-1), all(layout_.columns))));
    };
    for (int at = 0; at < kEntries; at += kWidth) {
      const Floats values = read(at);
      store(values, &out.values[n][at]);
      store(read(at + 1) - values, &out.slopes[n][at]);
    }
  }

  void add_tile(const Shadows& shadows, size_t views, int first_x, int first_y, float* voxels) const {
    for (int y = 0; y < std::min(kSide, geometry_.ny - first_y); ++y) {
      Block<kSide, 1> line;
      if (!line.place(geometry_, first_x, first_y + y)) continue;
      alignas(64) std::array<float, kSide> sums;
      for (int x = 0; x < kSide; x += kRun) sum_run(shadows, views, x, y, &sums[x]);
      for (int x = 0; x < kSide; ++x) voxels[line.index[x]] += sums[x] * line.active[x];
    }
  }

  static HWY_NOINLINE void sum_run(const Shadows& shadows, size_t views, int x, int y, float* HWY_RESTRICT sums) {
    constexpr int kVectors = kRun / kWidth;
    constexpr float kUnderOne = 0.9999F;  // so that no rounding takes a lane past the vector
    alignas(64) std::array<std::array<int32_t, kMaxBatch>, kVectors> starts;
    alignas(64) std::array<std::array<float, kMaxBatch>, kVectors> phases;
    for (size_t n = 0; n < views; n += kWidth) {
      const Floats left = hn::MulAdd(load(&shadows.per_y[n]), all(y), load(&shadows.lowest[n]));
      for (int k = 0; k < kVectors; ++k) {
        const Floats lowest = hn::MulAdd(load(&shadows.per_x[n]), all(x + k * kWidth), left);
        store(truncate(lowest), &starts[k][n]);
        store(hn::Min(fraction(lowest, truncate(lowest)), all(kUnderOne)), &phases[k][n]);
      }
    }
    std::array<Floats, kVectors> sum;
    sum.fill(zeros());
    for (size_t n = 0; n < views; ++n) {
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kVectors; ++k) {
        const Floats position = load(shadows.ramps[n].data()) + all(phases[k][n]);
        const Ints index = truncate(position);
        sum[k] +=
            hn::MulAdd(look_up(load_unaligned(&shadows.slopes[n][starts[k][n]]), index), fraction(position, index),
                       look_up(load_unaligned(&shadows.values[n][starts[k][n]]), index));
      }
    }
    for (int k = 0; k < kVectors; ++k) store(sum[k], sums + k * kWidth);
  }

  ThreadPool& pool_;
  UprightGeometry geometry_;
  FilteredLayout layout_;
  Scratch<Shadows> shadows_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
