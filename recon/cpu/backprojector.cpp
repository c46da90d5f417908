// FBP's backprojection. Threads share out tiles of voxel columns. A column's place and weight in a view are the same
// for all its slices, and its row is linear in z, so a vector of slices reads a short run of rows by permutes.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/backprojector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/geometry-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

constexpr int kTileSide = 16;
using Tile = Block<kTileSide, kTileSide>;

/// Views, and vectors of slices, for each load of the sums.
constexpr int kGroup = 4;
constexpr int kChunks = 2;

/// A tile's voxel columns in one view.
struct alignas(64) Footprints {
  std::array<float, Tile::kColumns> rows_per_slice;
  std::array<float, Tile::kColumns> left;  ///< The weights of the two detector columns.
  std::array<float, Tile::kColumns> right;
  std::array<int32_t, Tile::kColumns> offset;  ///< Of row 0 of the left one, in the view.
  const float* view;
  float z;
};

/// Two neighbouring detector columns, blended, for `interpolate`.
struct ColumnPair {
  const float* rows;
  ptrdiff_t stride;
  Floats left;
  Floats right;

  template <class Where>
  HWY_INLINE Floats operator()(Where where) const {
    return hn::MulAdd(Table{rows}(where), left, Table{rows + stride}(where)*right);
  }
};

class CpuBackprojector final : public Backprojector {
 public:
  CpuBackprojector(Cpu& cpu, const KernelGeometry& geometry, const FilteredLayout& layout, int batch)
      : pool_(cpu.pool), geometry_(geometry), layout_(layout), footprints_(cpu, round_up(batch, kGroup)) {
    geometry_.axis_column -= static_cast<float>(layout.first_column);
  }

  void backproject(const float* filtered, std::span<const KernelPose> poses,
                   const VolumeRing& volume) noexcept override {
    const int across = groups_of(kTileSide, geometry_.nx);
    const int down = groups_of(kTileSide, geometry_.ny);
    pool_.run(static_cast<size_t>(across) * down, [&](int n, int worker) {
      backproject_tile(n % across * kTileSide, n / across * kTileSide, filtered, poses, volume, footprints_[worker]);
    });
  }

 private:
  void backproject_tile(int x, int y, const float* filtered, std::span<const KernelPose> poses,
                        const VolumeRing& volume, Footprints* footprints) const {
    Tile tile;
    if (!tile.place(geometry_, x, y)) return;
    const int count = static_cast<int>(poses.size());
    const int views = volume.depth == 1 ? count : round_up(count, kGroup);
    Floats steepest = zeros();
    for (int n = 0; n < views; ++n) {  // the last group is filled up with views of no weight
      const int view = std::min(n, count - 1);
      footprints[n].view = filtered + view * layout_.view_size;
      steepest = hn::Max(steepest, locate(tile, poses[view], n < count ? 1 : 0, footprints[n]));
    }
    const std::span<const Footprints> all_views(footprints, views);
    if (volume.depth == 1) {
      add_thin(tile, all_views, volume);
      return;
    }
    switch (table_vectors(highest(steepest))) {
      case 1: add_slabs<1>(tile, all_views, volume); break;
      case 2: add_slabs<2>(tile, all_views, volume); break;
      case 4: add_slabs<4>(tile, all_views, volume); break;
      default: add_slabs<0>(tile, all_views, volume); break;
    }
  }

  /// Returns the most rows for each slice.
  Floats locate(const Tile& tile, KernelPose pose, float view_weight, Footprints& out) const {
    const KernelGeometry geometry = geometry_;
    const Floats source = all(geometry.divergent ? geometry.source_to_axis_mm : 1);
    Floats steepest = zeros();
    out.z = pose.z;
    for (int n = 0; n < Tile::kColumns; n += kWidth) {
      const Landing landing = land(geometry, pose, load(&tile.x_mm[n]), load(&tile.y_mm[n]));
      const Floats nearness = source * landing.inverse_distance;
      const Floats weight = nearness * nearness * load(&tile.active[n]) * all(view_weight);
      const Floats column = clamp(landing.column, all(-1), all(layout_.columns));
      const Floats whole = hn::Floor(column);
      const Floats right = weight * (column - whole);
      store(landing.rows_per_slice, &out.rows_per_slice[n]);
      store(weight - right, &out.left[n]);
      store(right, &out.right[n]);
      store(truncate(whole) * hn::Set(kInts, layout_.column_stride) + hn::Set(kInts, layout_.origin), &out.offset[n]);
      steepest = hn::Max(steepest, landing.rows_per_slice);
    }
    return steepest;
  }

  template <int kVectors>
  void add_slabs(const Tile& tile, std::span<const Footprints> views, const VolumeRing& volume) const {
    const int end = (volume.first_slab + volume.slabs) * kLanes;
    alignas(64) std::array<float, size_t{Tile::kColumns} * kChunks * kWidth> sums;
    for (int first = volume.first_slab * kLanes; first < end; first += kChunks * kWidth) {
      const int chunks = std::min(kChunks, (end - first) / kWidth);
      std::ranges::fill(sums, 0.F);
      for (size_t view = 0; view < views.size(); view += kGroup) {
        if (chunks == kChunks) {
          add_group<kVectors, kChunks>(&views[view], first, sums.data());
        } else {
          add_group<kVectors, 1>(&views[view], first, sums.data());
        }
      }
      for (int chunk = 0; chunk < chunks; ++chunk) {
        float* slab = volume.slice(first + chunk * kWidth);
        for (int n = 0; n < Tile::kColumns; ++n) {
          float* voxels = slab + static_cast<size_t>(tile.index[n]) * kLanes;
          store(load(voxels) + load(&sums[(n * kChunks + chunk) * size_t{kWidth}]), voxels);
        }
      }
    }
  }

  /// Where the run of rows starts for each column's vector of slices from `first` on, and how far into it the first
  /// slice lies. A run that is wholly off the detector is moved to the zeros next to it.
  template <int kVectors>
  HWY_INLINE void find_runs(const Footprints& view, int first, int32_t* starts, float* phases) const {
    const Floats height = all(static_cast<float>(first) - view.z);
    const Floats lowest_row = all(-1 - kVectors * kWidth);
    for (int n = 0; n < Tile::kColumns; n += kWidth) {
      const Floats row = hn::MulAdd(height, load(&view.rows_per_slice[n]), all(geometry_.center_row));
      const Floats inside = kVectors == 0 ? row : clamp(row, lowest_row, all(layout_.rows + 1));
      const Floats whole = kVectors == 0 ? all(-2) : hn::Floor(inside);
      store(truncate(whole) + hn::Load(kInts, &view.offset[n]), starts + n);
      store(inside - whole, phases + n);
    }
  }

  template <int kVectors, int kCount>
  HWY_NOINLINE void add_group(const Footprints* views, int first, float* HWY_RESTRICT sums) const {
    alignas(64) std::array<std::array<int32_t, Tile::kColumns>, size_t{kGroup} * kCount> starts;
    alignas(64) std::array<std::array<float, Tile::kColumns>, size_t{kGroup} * kCount> phases;
    for (int run = 0; run < kGroup * kCount; ++run) {
      find_runs<kVectors>(views[run / kCount], first + run % kCount * kWidth, starts[run].data(), phases[run].data());
    }
    const ptrdiff_t stride = layout_.column_stride;
    const Floats last_position = all(layout_.rows + 3);
    for (int n = 0; n < Tile::kColumns; ++n, sums += ptrdiff_t{kChunks} * kWidth) {
      std::array<Floats, kCount> sum;
      for (int chunk = 0; chunk < kCount; ++chunk) sum[chunk] = load(sums + ptrdiff_t{chunk} * kWidth);
#pragma GCC unroll 4
      for (int v = 0; v < kGroup; ++v) {
        const Footprints& view = views[v];
        const Floats ramp = lanes() * all(view.rows_per_slice[n]);
        const Floats left = all(view.left[n]);
        const Floats right = all(view.right[n]);
#pragma GCC unroll 2
        for (int chunk = 0; chunk < kCount; ++chunk) {
          Floats position = ramp + all(phases[v * kCount + chunk][n]);
          if constexpr (kVectors == 0) position = clamp(position, zeros(), last_position);
          sum[chunk] += interpolate<kVectors>(
              position, ColumnPair{view.view + starts[v * kCount + chunk][n], stride, left, right});
        }
      }
      for (int chunk = 0; chunk < kCount; ++chunk) store(sum[chunk], sums + ptrdiff_t{chunk} * kWidth);
    }
  }

  /// With few slices the lanes run along x, and gather.
  void add_thin(const Tile& tile, std::span<const Footprints> views, const VolumeRing& volume) const {
    const Ints row_stride = hn::Set(kInts, layout_.row_stride);
    for (int slice = volume.first_slab; slice < volume.first_slab + volume.slabs; ++slice) {
      for (int n = 0; n < Tile::kColumns; n += kWidth) {
        Floats sum = zeros();
        for (const Footprints& view : views) {
          const Floats height = all(static_cast<float>(slice) - view.z);
          const Floats row = clamp(hn::MulAdd(height, load(&view.rows_per_slice[n]), all(geometry_.center_row)),
                                   all(-2), all(layout_.rows + 1));
          const Floats whole = hn::Floor(row);
          const Ints at = truncate(whole) * row_stride + hn::Load(kInts, &view.offset[n]);
          const ColumnPair pair{view.view, 1, load(&view.left[n]), load(&view.right[n])};
          const Floats below = pair(at);
          sum += hn::AllTrue(kFloats, row == whole) ? below
                                                    : hn::MulAdd(row - whole, pair(at + row_stride) - below, below);
        }
        alignas(64) std::array<float, kWidth> sums;
        store(sum, sums.data());
        float* voxels = volume.slice(slice);
        for (int lane = 0; lane < kWidth; ++lane) voxels[tile.index[n + lane]] += sums[lane];
      }
    }
  }

  ThreadPool& pool_;
  KernelGeometry geometry_;
  FilteredLayout layout_;
  Scratch<Footprints> footprints_;
};

}  // namespace

std::unique_ptr<Backprojector> new_backprojector(Cpu& cpu, const KernelGeometry& geometry, const FilteredLayout& layout,
                                                 int batch) {
  return std::make_unique<CpuBackprojector>(cpu, geometry, layout, batch);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_backprojector);

std::unique_ptr<Backprojector> make_cpu_backprojector(Cpu& cpu, const KernelGeometry& geometry,
                                                      const FilteredLayout& layout, int batch) {
  return HWY_DYNAMIC_DISPATCH(new_backprojector)(cpu, geometry, layout, batch);
}

}  // namespace tomoloop
#endif
