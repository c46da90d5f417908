// The distance-driven pair by shells: see recon/kernels/shells.hpp. It works on one tile of voxel columns at a time,
// whose voxels and cells stay in the second-level cache. Going forward, threads share out the views, and going back,
// the tiles: each sum has one owner and a fixed order.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/iterative/shell_projector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/iterative/overlaps-inl.hpp"
#include "recon/cpu/iterative/shadows-inl.hpp"
#include "recon/cpu/iterative/step-inl.hpp"
#include "recon/cpu/shell_tile-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

using Tile = ShellTile<32>;

/// The number of views that are added for each load of the sums.
constexpr int kGroup = 4;

/// A tile's shadows in one view.
struct TileShadows : TileCells<Tile> {
  alignas(64) std::array<float, Tile::kMaxColumns> totals;  ///< The sum of each voxel column's weights.
  const float* weights;                                     ///< [block][tap][column].
  int tap_count;
  float z;

  /// Computes the shadows, and starts to prefetch their rays. Returns whether they meet the detector.
  HWY_NOINLINE bool cast(const ProjectorPlan& plan, const Tile& tile, const RayView& view, float* HWY_RESTRICT room,
                         uint8_t* marks) {
    const UprightGeometry geometry = plan.geometry;
    const int count = tile.count * kColumns;
    alignas(64) std::array<float, Tile::kMaxColumns> lefts;
    alignas(64) std::array<float, Tile::kMaxColumns> rights;
    Floats max_taps = zeros();
    Range across;
    for (int block = 0, n = 0; block < tile.count; ++block) {
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kColumns; k += kWidth, n += kWidth) {
        const Shadow shadow = shadow_of<Footprint::segment>(geometry, view.pose, tile.blocks[block], k);
        store(shadow.left, &lefts[n]);
        store(shadow.right, &rights[n]);
        store(shadow.length_mm, &totals[n]);
      }
    }
    for (int n = 0; n < count; n += kWidth) {
      max_taps = hn::Max(max_taps, taps_of(load(&lefts[n]), load(&rights[n]), geometry.columns));
      across.widen(clamp(load(&lefts[n]), zeros(), all(geometry.columns)));
    }
    const auto taps = static_cast<int>(highest(max_taps));
    if (taps <= 0) return false;

    const float* ahead = view.rays + static_cast<ptrdiff_t>(across.minimum()) * plan.ray_stride();
    const int lines = (static_cast<int>(across.maximum() - across.minimum()) + taps) * plan.ray_stride() / kLanes;
    const int lines_each = std::min(groups_of(count / kWidth, lines), 8);
    for (int n = 0; n < count; n += kWidth) {
      for (int line = 0; line < lines_each; ++line, ahead += kLanes) __builtin_prefetch(ahead, 0, 2);
      const Floats left = load(&lefts[n]);
      const Floats right = load(&rights[n]);
      const Floats length_mm = load(&totals[n]);
      Floats edge = hn::Floor(clamp(left, zeros(), all(geometry.columns - taps)));
      store(truncate(edge), &first_cell[n]);
      const Floats first = clamp(edge, left, right);
      Floats before = first;
      float* weight = room + n / kColumns * kColumns * taps + n % kColumns;
      for (int tap = 0; tap < taps; ++tap, weight += kColumns) {
        edge += all(1);
        const Floats after = clamp(edge, left, right);
        store(length_mm * (after - before), weight);
        before = after;
      }
      store(length_mm * (before - first), &totals[n]);
    }
    number(geometry, plan.shells, tile, view.pose, taps, marks);
    weights = room;
    tap_count = taps;
    z = view.pose.z;
    return true;
  }

  /// Those of the first `slices` slices that any row meets.
  [[nodiscard]] SliceRange slices_in_sight(const UprightGeometry& geometry, int slices) const {
    const Interval sight = heights_in_sight(geometry.rows, geometry.center_row, rows_per_slice());
    const auto slice_at = [&](double height) { return std::clamp<double>(z + 0.5 + height, 0, slices); };
    return {static_cast<int64_t>(slice_at(sight.low)), static_cast<int64_t>(std::ceil(slice_at(sight.high)))};
  }

  [[nodiscard]] Taps taps(int block, const float* cells) const {
    return {cells, &first_cell[block * kColumns], weights + block * kColumns * tap_count, tap_count};
  }

  /// The totals as one tap, on one cell for each shell.
  [[nodiscard]] Taps totals_on(int block, const float* cells) const {
    return {cells, &shell[block * kColumns], &totals[block * kColumns], 1};
  }
};

/// Adds a block's voxels, a cell's worth of each column and `stride` apart, to its taps.
template <int kVectors>
HWY_NOINLINE void scatter(const float* voxels, ptrdiff_t stride, const Taps& taps, float* HWY_RESTRICT cells) {
  constexpr ptrdiff_t kCell = ptrdiff_t{kVectors} * kWidth;
  const int32_t* HWY_RESTRICT first = taps.first;
  const float* HWY_RESTRICT weights = taps.weights;
  const int count = taps.count;
  for (int n = 0; n < kColumns; ++n, voxels += stride) {
    fetch<kCell + kLanes>(voxels + kColumnsAhead * stride);
    std::array<Floats, kVectors> held;
    TOMOLOOP_UNROLLED
    for (int k = 0; k < kVectors; ++k) held[k] = load_unaligned(voxels + k * kWidth);
    float* cell = cells + first[n] * kCell;
    for (int tap = 0; tap < count; ++tap, cell += kCell) {
      const Floats weight = all(weights[tap * kColumns + n]);
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kVectors; ++k) store(hn::MulAdd(held[k], weight, load(cell + k * kWidth)), cell + k * kWidth);
    }
  }
}

template <int kVectors = kMaxCellVectors>
HWY_INLINE void scatter_of(int vectors, const float* voxels, ptrdiff_t stride, const Taps& taps, float* cells) {
  if (vectors == kVectors) {
    scatter<kVectors>(voxels, stride, taps, cells);
  } else if constexpr (kVectors > 1) {
    scatter_of<kVectors - 1>(vectors, voxels, stride, taps, cells);
  }
}

/// The slices that a cell holds, counted from the first slab's first slice.
struct Window {
  int first;
  int vectors;

  [[nodiscard]] ptrdiff_t size() const { return ptrdiff_t{vectors} * kWidth; }
};

class CpuShellPair final : public ProjectorPair {
 public:
  CpuShellPair(Cpu& cpu, const ProjectorPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        max_cells_(Tile::max_cells(plan.geometry, plan.shells, plan.geometry.columns)),
        max_weights_(Tile::kMaxColumns * Tile::max_columns(plan.geometry, plan.shells, 1, plan.geometry.columns)),
        tiles_(Tile::tiles(plan.geometry)),
        tile_(cpu, 1),
        shadows_(cpu, kGroup),
        weights_(cpu, kGroup * max_weights_),
        marks_(cpu, max_cells_),
        cells_(cpu, kGroup * max_cells_ * kMaxCellSlices),
        coverage_(cpu, size_t{kGroup} * Tile::kMaxShells * kMaxCellSlices),
        overlaps_(cpu, static_cast<size_t>(std::max(plan.geometry.rows, kMaxCellSlices)) * kWidth),
        columns_(cpu, set_size(plan.max_slices) * (1 + plan.ray_sets())) {}

  void forward(const SlabRingBuffer& volume, SliceRange slices, std::span<const RayView> views) noexcept override {
    share_views(pool_, views, [&](std::span<const RayView> some, int worker) {
      project_views(volume, slices.in_slabs(), some, worker);
    });
  }

  void prepare(std::span<const RayView> /*views*/) noexcept override {}

  void update(std::span<const RayView> views, const Step& step, const SlabRingBuffer& volume,
              SliceRange slices) noexcept override {
    pool_.run(tiles_, [&](int n, int worker) { update_tile(n, views, step, volume, slices, worker); });
  }

 private:
  /// A tile's voxel columns are copied, and its sums kept, as [column][slice] with a vector to spare.
  static ptrdiff_t column_stride(int slices) { return odd_lines(slices + kWidth); }
  static size_t set_size(int slices) { return odd_lines(Tile::kMaxColumns * column_stride(slices)); }

  bool cast(const Tile& tile, const RayView& view, int slot, int worker) const {
    return shadows_[worker][slot].cast(plan_, tile, view, weights_[worker] + slot * max_weights_, marks_[worker]);
  }

  /// The edges of the slices from `first` on, in rows from the detector's lower edge.
  [[nodiscard]] Edges slice_edges(const TileShadows& shadows, int shell, int first) const {
    const float step = shadows.shells[shell].rows_per_slice;
    return {(static_cast<float>(first) - 0.5F - shadows.z) * step + plan_.geometry.center_row + 0.5F, step};
  }

  void project_views(const SlabRingBuffer& volume, SliceRange slabs, std::span<const RayView> views, int worker) const {
    for (const RayView& view : views) std::fill_n(view.rays, plan_.rays_size(), 0.F);
    Tile& tile = *tile_[worker];
    const TileShadows& shadows = *shadows_[worker];
    const ptrdiff_t stride = column_stride(slabs.count());
    float* const voxels = columns_[worker];
    float* const cells = cells_[worker];
    for (int n = 0; n < tiles_; ++n) {
      if (!tile.place(plan_.geometry, plan_.shells, n)) continue;
      SliceRange copied;
      for (const RayView& view : views) {
        if (!cast(tile, view, 0, worker)) continue;
        const SliceRange seen = shadows.slices_in_sight(plan_.geometry, slabs.count());
        if (seen.count() <= 0) continue;
        copy_voxels(tile, volume, slabs, seen.in_slabs(), copied, voxels);
        for (auto first = static_cast<int>(seen.first); first < seen.end; first += kMaxCellSlices) {
          const Window window{first, std::min(groups_of(kWidth, static_cast<int>(seen.end) - first), kMaxCellVectors)};
          for (const Shell& shell : shadows.in_use())
            std::fill_n(cells + shell.first_cell * window.size(), shell.columns * window.size(), 0.F);
          for (int block = 0; block < tile.count; ++block) {
            scatter_of(window.vectors, voxels + block * (kColumns * stride) + first, stride, shadows.taps(block, cells),
                       cells);
          }
          cells_to_rays(shadows, window, static_cast<int>(seen.end) - first, view.rays, worker);
        }
      }
    }
  }

  /// Widens `copied` until it holds `wanted`. Both count from the first of `slabs`.
  static void copy_voxels(const Tile& tile, const SlabRingBuffer& volume, SliceRange slabs, SliceRange wanted,
                          SliceRange& copied, float* to) {
    if (copied.count() == 0) copied = {wanted.first, wanted.first};
    const ptrdiff_t stride = column_stride(slabs.count());
    for (const SliceRange more : {SliceRange{wanted.first, copied.first}, SliceRange{copied.end, wanted.end}}) {
      for (int64_t slice = more.first; slice < more.end; slice += kLanes) {
        const float* slab = volume.slab(slabs.first + slice);
        float* column = to + slice;
        for (const VoxelBlock& block : tile.placed()) {
          for (int n = 0; n < kColumns; ++n, column += stride) {
            fetch<1>(slab + (static_cast<size_t>(block.index[n]) + size_t{kBlockDown} * volume.nx) * kLanes);
            for (int lane = 0; lane < kLanes; lane += kWidth)
              store(load(slab + static_cast<size_t>(block.index[n]) * kLanes + lane), column + lane);
          }
        }
      }
    }
    copied = {std::min(copied.first, wanted.first), std::max(copied.end, wanted.end)};
  }

  /// Adds the cells to the view's rays. Only the first `slices` of the window count.
  void cells_to_rays(const TileShadows& shadows, Window window, int slices, float* rays, int worker) const {
    const int rows = plan_.geometry.rows;
    const ptrdiff_t ray_stride = plan_.ray_stride();
    const int count = std::min(slices, window.vectors * kWidth);
    for (int n = 0; n < shadows.shell_count; ++n) {
      const Shell& shell = shadows.shells[n];
      const Edges edges = slice_edges(shadows, n, window.first);
      const Lines from{cells_[worker] + shell.first_cell * window.size(), window.size()};
      for (int entry = 0; entry <= rows && shell.columns > 0; entry += kWidth) {
        const Overlaps overlaps({static_cast<float>(entry) - 1, 1}, rows, edges, count, overlaps_[worker]);
        if (overlaps.count > 0)
          overlaps.apply<true>(from, shell.columns, rays + shell.first_column * ray_stride + entry, ray_stride);
      }
    }
  }

  void update_tile(int n, std::span<const RayView> views, const Step& step, const SlabRingBuffer& volume,
                   SliceRange slices, int worker) const {
    Tile& tile = *tile_[worker];
    if (!tile.place(plan_.geometry, plan_.shells, n)) return;
    const int count = slices.in_slabs().count();
    const ptrdiff_t block_size = kColumns * column_stride(count);
    float* const sums = columns_[worker];
    for (int set = 0; set <= plan_.ray_sets(); ++set)
      std::fill_n(sums + set * set_size(count), tile.count * block_size, 0.F);
    for (auto view = views.begin(); view != views.end();) {
      std::array<const float*, kGroup> rays = {};
      size_t group = 0;
      SliceRange seen{count, 0};
      for (; view != views.end() && group < kGroup; ++view) {
        if (!cast(tile, *view, static_cast<int>(group), worker)) continue;
        const SliceRange own = shadows_[worker][group].slices_in_sight(plan_.geometry, count);
        if (own.count() <= 0) continue;
        seen = {std::min(seen.first, own.first), std::max(seen.end, own.end)};
        rays[group++] = view->rays;
      }
      for (int first = static_cast<int>(seen.first) / kWidth * kWidth; first < seen.end; first += kMaxCellSlices) {
        const Window window{first, std::min(groups_of(kWidth, static_cast<int>(seen.end) - first), kMaxCellVectors)};
        add_group(tile, std::span(rays).first(group), window, count, worker);
      }
    }
    for (int block = 0; block < tile.count; ++block) {
      const float* column_sums = sums + block * block_size;
      const float* values = column_sums + set_size(count);
      take_step(plan_, tile.blocks[block],
                {values, column_sums, values + (plan_.weighted ? set_size(count) : 0), column_stride(count), kWidth},
                step, volume, slices);
    }
  }

  /// The sums are kept in sets: the column sums, and then those of each set of rays.
  void add_group(const Tile& tile, std::span<const float* const> rays, Window window, int slices, int worker) const {
    const ptrdiff_t stride = column_stride(slices);
    const TileShadows* shadows = shadows_[worker];
    const auto cells = [&](size_t n) { return cells_[worker] + n * max_cells_ * kMaxCellSlices; };
    const auto coverage = [&](size_t n) { return coverage_[worker] + n * Tile::kMaxShells * kMaxCellSlices; };
    std::array<Taps, kGroup> all_taps = {};
    const std::span<Taps> taps = std::span(all_taps).first(rays.size());
    for (int set = 0; set < plan_.ray_sets(); ++set) {
      for (size_t n = 0; n < rays.size(); ++n)
        rays_to_cells(shadows[n], window, rays[n] + set * plan_.rays_size(), cells(n), coverage(n), worker);
      float* sums = columns_[worker] + window.first;
      for (int block = 0; block < tile.count; ++block, sums += kColumns * stride) {
        for (size_t n = 0; n < taps.size(); ++n) taps[n] = shadows[n].taps(block, cells(n));
        gather_cells_of<0>(window.vectors, taps, sums + (set + 1) * set_size(slices), stride);
        if (set > 0) continue;
        for (size_t n = 0; n < taps.size(); ++n) taps[n] = shadows[n].totals_on(block, coverage(n));
        gather_cells_of<1>(window.vectors, taps, sums, stride);
      }
    }
  }

  /// `coverage` gets for each shell the cell that rays of 1 would give.
  void rays_to_cells(const TileShadows& shadows, Window window, const float* rays, float* cells, float* coverage,
                     int worker) const {
    const int rows = plan_.geometry.rows;
    const ptrdiff_t ray_stride = plan_.ray_stride();
    for (int n = 0; n < shadows.shell_count; ++n) {
      const Shell& shell = shadows.shells[n];
      const Lines from{rays + shell.first_column * ray_stride + 1, ray_stride};
      for (int slice = 0; slice < window.size() && shell.columns > 0; slice += kWidth) {
        const Overlaps overlaps(slice_edges(shadows, n, window.first + slice), rows, {0, 1}, rows, overlaps_[worker]);
        overlaps.apply<false>(from, shell.columns, cells + shell.first_cell * window.size() + slice, window.size());
        store(overlaps.lengths, coverage + n * window.size() + slice);
      }
    }
  }

  ThreadPool& pool_;
  ProjectorPlan plan_;
  size_t max_cells_;
  size_t max_weights_;
  int tiles_;
  Scratch<Tile> tile_;
  Scratch<TileShadows> shadows_;
  Scratch<float> weights_;
  Scratch<uint8_t> marks_;
  Scratch<float> cells_;
  Scratch<float> coverage_;
  Scratch<float> overlaps_;
  Scratch<float> columns_;
};

}  // namespace

std::unique_ptr<ProjectorPair> new_shell_pair(Cpu& cpu, const ProjectorPlan& plan) {
  return std::make_unique<CpuShellPair>(cpu, plan);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_shell_pair);

std::unique_ptr<ProjectorPair> make_cpu_shell_pair(Cpu& cpu, const ProjectorPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_shell_pair)(cpu, plan);
}

}  // namespace tomoloop
#endif
