// Helical FBP's backprojection. Threads share out tiles of voxel columns, and the lanes run along the slab. Of the
// views of one direction, most miss a tile's slices, and where one alone is left it needs no weights.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/helix_backprojector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/geometry-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

constexpr int kTileAcross = 16;
constexpr int kTileDown = 8;
using Tile = Block<kTileAcross, kTileDown>;
using ByColumn = std::array<float, Tile::kColumns>;
constexpr int kChunks = kLanes / kWidth;

/// A tile's voxel columns in one view.
struct alignas(64) Sightings {
  ByColumn rows_per_slice;
  ByColumn right;        ///< The share of the second of two parallel columns.
  ByColumn from_middle;  ///< The row of the slab's first slice.
  ByColumn fill;         ///< kFillWeight times the reach.

  // For each vector of slices, a run of rows.
  std::array<std::array<int32_t, Tile::kColumns>, kChunks> starts;  ///< In the view.
  std::array<ByColumn, kChunks> phases;                             ///< The first lane's place in it.
  std::array<ByColumn, kChunks> lasts;                              ///< That of the detector's last row.
  const float* view;
};

/// Two neighbouring columns, blended, for `interpolate`.
struct BlendedColumns {
  const float* rows;
  ptrdiff_t stride;
  Floats right;

  template <class Where>
  HWY_INLINE Floats operator()(Where where) const {
    const Floats left = Table{rows}(where);
    return hn::MulAdd(Table{rows + stride}(where)-left, right, left);
  }
};

class CpuHelixBackprojector final : public HelixBackprojector {
 public:
  CpuHelixBackprojector(Cpu& cpu, const HelixGeometry& helix)
      : pool_(cpu.pool), helix_(helix), sightings_(cpu, ParallelView::kMost) {}

  void backproject(std::span<const ParallelView> views, float scale, const VolumeRing& volume,
                   SliceRange slices) noexcept override {
    const int across = groups_of(kTileAcross, volume.nx);
    const auto first_lane = static_cast<int>(slices.first % kLanes);
    pool_.run(static_cast<size_t>(across) * groups_of(kTileDown, volume.ny), [&](int n, int worker) {
      Tile tile;
      if (!tile.place(helix_.geometry, n % across * kTileAcross, n / across * kTileDown)) return;
      alignas(64) std::array<float, size_t{Tile::kColumns}* kLanes> sums = {};
      add_views(tile, views, first_lane, slices.count(), sightings_[worker], sums.data());
      for (int lane = 0; lane < kLanes; lane += kWidth) {
        const Floats number = lanes() + all(lane - first_lane);
        const auto wanted = hn::And(number >= zeros(), number < all(slices.count()));
        for (int column = 0; column < Tile::kColumns; ++column) {
          float* voxels = volume.slab(slices.first) + static_cast<size_t>(tile.index[column]) * kLanes + lane;
          const Floats sum = hn::IfThenElseZero(wanted, load(&sums[column * kLanes + lane]));
          store(hn::MulAdd(sum, all(scale * tile.active[column]), load(voxels)), voxels);
        }
      }
    });
  }

 private:
  void add_views(const Tile& tile, std::span<const ParallelView> views, int first_lane, int slices,
                 Sightings* sightings, float* sums) const {
    size_t count = 0;
    Floats steepest = zeros();
    for (const ParallelView& view : views) {
      if (locate(tile, view, first_lane, slices, sightings[count], steepest)) ++count;
      if (!view.last || count == 0) continue;
      switch (table_vectors(highest(steepest))) {
        case 1:
        case 2: add_direction<2>({sightings, count}, sums); break;
        case 4: add_direction<4>({sightings, count}, sums); break;
        default: add_direction<0>({sightings, count}, sums); break;
      }
      count = 0;
      steepest = zeros();
    }
  }

  /// Returns whether the view has a weight anywhere in the tile's slices.
  HWY_INLINE bool locate(const Tile& tile, const ParallelView& view, int first_lane, int slices, Sightings& out,
                         Floats& steepest) const {
    const KernelGeometry geometry = helix_.geometry;
    const ParallelLayout layout = helix_.layout;
    const Floats last_row = all(layout.rows - 1);
    const Floats half_range = all(static_cast<float>(slices - 1) / 2);
    Floats nearest = all(1);
    for (int n = 0; n < Tile::kColumns; n += kWidth) {
      const Floats x = load(&tile.x_mm[n]);
      const Floats y = load(&tile.y_mm[n]);
      const Floats side = hn::MulAdd(x, all(view.pose.cosine), y * all(view.pose.sine));
      const Floats column = clamp(hn::MulAdd(side, all(geometry.column_scale), all(geometry.axis_column)), zeros(),
                                  all(layout.columns - 1));
      const Floats height = between_knots(column * all((kKnots - 1.F) / static_cast<float>(layout.columns - 1)),
                                          view.filtered + layout.heights());
      Floats rows_per_slice = all(geometry.row_scale);
      Floats nearness = all(1);  // over that of the line's point nearest to the axis
      if (geometry.cone) {
        const Floats tangent =
            hn::Sqrt(hn::NegMulAdd(side, side, all(geometry.source_to_axis_mm * geometry.source_to_axis_mm)));
        const Floats distance = hn::MulAdd(y, all(view.pose.cosine), hn::NegMulAdd(x, all(view.pose.sine), tangent));
        const Floats inverse = all(1) / (distance * tangent);
        rows_per_slice *= inverse * (geometry.curved ? tangent : all(geometry.source_to_axis_mm));
        if (!view.alone) nearness = inverse * distance * distance;
      }
      const Floats row = hn::NegMulAdd(all(view.pose.z) + height, rows_per_slice, all(geometry.center_row));
      const Floats reach = hn::Max(hn::MulAdd(all(view.half_gap) + hn::Abs(height), rows_per_slice * nearness, all(1)),
                                   all(helix_.edge_rows()));
      const Floats from_middle = row - all(helix_.middle_row());
      const Floats centre = hn::MulAdd(all(first_lane) + half_range, rows_per_slice, from_middle);
      nearest = hn::Min(nearest, hn::NegMulAdd(half_range, rows_per_slice, hn::Abs(centre)) - reach);
      steepest = hn::Max(steepest, rows_per_slice);

      const Floats left = hn::Min(hn::Floor(column), all(layout.columns - 2));
      store(rows_per_slice, &out.rows_per_slice[n]);
      store(column - left, &out.right[n]);
      store(from_middle, &out.from_middle[n]);
      store(reach * all(HelixGeometry::kFillWeight), &out.fill[n]);
      for (int chunk = 0; chunk < kChunks; ++chunk) {
        const Floats first = hn::MulAdd(all(chunk * kWidth), rows_per_slice, row);
        const Floats start = hn::Floor(clamp(first, zeros(), last_row));
        store(truncate(left) * hn::Set(kInts, layout.rows) + truncate(start), &out.starts[chunk][n]);
        store(first - start, &out.phases[chunk][n]);
        store(last_row - start, &out.lasts[chunk][n]);
      }
    }
    out.view = view.filtered;
    return lowest(nearest) < 0;
  }

  /// Beyond the detector, its outermost rows go on.
  template <int kVectors>
  [[nodiscard]] static HWY_INLINE Floats sample(const Sightings& view, int n, int chunk, ptrdiff_t stride) {
    const Floats position = hn::MulAdd(lanes(), all(view.rows_per_slice[n]), all(view.phases[chunk][n]));
    return interpolate<kVectors>(clamp(position, zeros(), all(view.lasts[chunk][n])),
                                 BlendedColumns{view.view + view.starts[chunk][n], stride, all(view.right[n])});
  }

  template <int kVectors>
  HWY_INLINE void add_direction(std::span<const Sightings> views, float* sums) const {
    switch (views.size()) {
      case 1: add_only<kVectors>(views.front(), sums); break;
      case 2: add_mean<kVectors, 2>(views, sums); break;
      default: add_mean<kVectors, 0>(views, sums); break;
    }
  }

  template <int kVectors>
  HWY_NOINLINE void add_only(const Sightings& view, float* HWY_RESTRICT sums) const {
    const ptrdiff_t stride = helix_.layout.rows;
    for (int n = 0; n < Tile::kColumns; ++n) {
      for (int chunk = 0; chunk < kChunks; ++chunk, sums += kWidth)
        store(load(sums) + sample<kVectors>(view, n, chunk, stride), sums);
    }
  }

  /// `kViews` is their number, or 0 for any.
  template <int kVectors, int kViews>
  HWY_NOINLINE void add_mean(std::span<const Sightings> views, float* HWY_RESTRICT sums) const {
    const ptrdiff_t stride = helix_.layout.rows;
    const Floats per_row = all(1 / helix_.taper_rows);
    const Floats edge = all(helix_.edge_rows() / helix_.taper_rows);
    for (int n = 0; n < Tile::kColumns; ++n) {
      for (int chunk = 0; chunk < kChunks; ++chunk, sums += kWidth) {
        Floats sum = zeros();
        Floats total = all(1e-30F);
        for (const Sightings& view : views.first(kViews > 0 ? kViews : views.size())) {
          const Floats away = hn::Abs(
              hn::MulAdd(hn::Iota(kFloats, chunk * kWidth), all(view.rows_per_slice[n]), all(view.from_middle[n])));
          const Floats inside = clamp(hn::NegMulAdd(away, per_row, edge), zeros(), all(1));
          const Floats weight =
              hn::Max(inside * inside, hn::NegMulAdd(away, all(HelixGeometry::kFillWeight), all(view.fill[n])));
          sum = hn::MulAdd(weight, sample<kVectors>(view, n, chunk, stride), sum);
          total += weight;
        }
        store(load(sums) + sum / total, sums);
      }
    }
  }

  ThreadPool& pool_;
  HelixGeometry helix_;
  Scratch<Sightings> sightings_;
};

}  // namespace

std::unique_ptr<HelixBackprojector> new_helix_backprojector(Cpu& cpu, const HelixGeometry& helix) {
  return std::make_unique<CpuHelixBackprojector>(cpu, helix);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_helix_backprojector);

std::unique_ptr<HelixBackprojector> make_cpu_helix_backprojector(Cpu& cpu, const HelixGeometry& helix) {
  return HWY_DYNAMIC_DISPATCH(new_helix_backprojector)(cpu, helix);
}

}  // namespace tomoloop
#endif
