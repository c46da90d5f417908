// Circular FBP by shells: see recon/kernels/shells.hpp. For one tile and one layer of slices at a time, a few views are
// resampled to cells, and the voxel columns sum those.

#if defined(TOMOLOOP_SHELL_BACKPROJECTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SHELL_BACKPROJECTOR_INL
#undef TOMOLOOP_SHELL_BACKPROJECTOR_INL
#else
#define TOMOLOOP_SHELL_BACKPROJECTOR_INL
#endif

#include "recon/cpu/cpu_kernels.hpp"
#include "recon/cpu/fbp/filtered-inl.hpp"
#include "recon/cpu/shell_tile-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

class ShellBackprojector final : public Backprojector {
 public:
  ShellBackprojector(Cpu& cpu, const BackprojectorPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        max_cells_(Tile::max_cells(plan.geometry, plan.shells, plan.layout.columns + 3)),
        views_(cpu, kGroup),
        marks_(cpu, max_cells_),
        cells_(cpu, kGroup * max_cells_ * kMaxCellSlices),
        sums_(cpu, size_t{Tile::kMaxColumns} * Shells::kLayer) {}

  void backproject(const float* filtered, std::span<const UprightPose> poses,
                   const SlabRingBuffer& volume) noexcept override {
    pool_.run(Tile::tiles(plan_.geometry), [&](int n, int worker) { add_tile(n, filtered, poses, volume, worker); });
  }

 private:
  using Tile = ShellTile<32>;

  /// The number of views that are added for each load of the sums.
  static constexpr size_t kGroup = 2;

  /// Where the tile lands in one view.
  struct Footprints {
    TileCells<Tile> cells;
    std::array<TapPairs, Tile::kMaxBlocks> blocks;
    const float* view;
    float z;
    Patch ahead;
  };

  void add_tile(int number, const float* filtered, std::span<const UprightPose> poses, const SlabRingBuffer& volume,
                int worker) const {
    Tile tile;
    if (!tile.place(plan_.geometry, plan_.shells, number)) return;
    const int end = (volume.first_slab + volume.slabs) * kLanes;
    float* const sums = sums_[worker];
    Footprints* const views = views_[worker];
    for (int first = volume.first_slab * kLanes; first < end;) {
      const IndexRange layer{first, std::min(round_up(first + 1, Shells::kLayer), end)};
      std::fill_n(sums, tile.count * kColumns * Shells::kLayer, 0.F);
      for (size_t n = 0; n < poses.size();) {
        size_t count = 0;
        for (; n < poses.size() && count < kGroup; ++n) {
          // The view one group further on shows the tile in much the same place, which guides the prefetch.
          const size_t next = n + kGroup < poses.size() ? kGroup : 0;
          if (locate(tile, poses[n], filtered + n * plan_.layout.view_size, next, layer, views[count], worker)) ++count;
        }
        for (int slice = layer.first; slice < layer.end; slice += kMaxCellSlices) {
          add_group(tile, {views, count}, {slice, std::min(slice + kMaxCellSlices, layer.end)},
                    sums + (slice - layer.first), worker);
        }
      }
      add_to_volume(tile, sums, Shells::kLayer, volume, layer);
      first = layer.end;
    }
  }

  /// Returns whether the layer meets the detector.
  bool locate(const Tile& tile, UprightPose pose, const float* view, size_t views_ahead, IndexRange layer,
              Footprints& out, int worker) const {
    const UprightGeometry geometry = plan_.geometry;
    const FilteredLayout layout = plan_.layout;
    for (int block = 0; block < tile.count; ++block) {
      for (int n = 0; n < kColumns; n += kWidth) {
        const Place place = place_of(geometry, layout, pose, tile.blocks[block], n);
        const Floats left = hn::Floor(place.position);
        store(truncate(left), &out.cells.first_cell[block * kColumns + n]);
        out.blocks[block].weigh(n, place.position - left, place.weight);
      }
    }
    const IndexRange columns =
        out.cells.number(geometry, plan_.shells.for_layer(layer.first, pose.z), tile, pose, 2, marks_[worker]);
    out.view = view;
    out.z = pose.z;
    out.ahead = Patch(geometry, layout, view + views_ahead * layout.view_size, columns,
                      {layer.first - double{pose.z}, layer.end - 1 - double{pose.z}}, out.cells.rows_per_slice());
    return out.ahead.on_detector();
  }

  void add_group(const Tile& tile, std::span<Footprints> views, IndexRange slices, float* sums, int worker) const {
    const auto cells = [&](size_t n) { return cells_[worker] + n * max_cells_ * kMaxCellSlices; };
    for (size_t n = 0; n < views.size(); ++n) {
      for (const Shell& shell : views[n].cells.in_use()) {
        switch (pair_vectors(shell.rows_per_slice)) {
          case 1: resample<1>(views[n], shell, slices, cells(n)); break;
          case 2: resample<2>(views[n], shell, slices, cells(n)); break;
          default: resample<0>(views[n], shell, slices, cells(n)); break;
        }
      }
    }
    std::array<Taps, kGroup> taps = {};
    for (int block = 0; block < tile.count; ++block, sums += ptrdiff_t{kColumns} * Shells::kLayer) {
      for (size_t n = 0; n < views.size(); ++n) {
        views[n].ahead.fetch_part(tile.count - block);
        taps[n] = views[n].blocks[block].on(cells(n), &views[n].cells.first_cell[block * kColumns]);
      }
      gather_cells_of<2>((slices.end - slices.first) / kWidth, std::span(taps).first(views.size()), sums,
                         Shells::kLayer);
    }
  }

  template <int kVectors>
  HWY_NOINLINE void resample(const Footprints& view, const Shell& shell, IndexRange slices,
                             float* HWY_RESTRICT cells) const {
    const FilteredLayout layout = plan_.layout;
    const ptrdiff_t size = slices.end - slices.first;
    const float step = shell.rows_per_slice / 2;
    const int columns = shell.columns;
    std::array<BetweenRows<kVectors>, kMaxCellVectors> between;
    std::array<ptrdiff_t, kMaxCellVectors> starts;
    const int vectors = (slices.end - slices.first) / kWidth;
    for (int k = 0; k < vectors; ++k) {
      const Floats height = all(static_cast<float>(slices.first + k * kWidth) - view.z);
      const PairRun<kVectors> run(hn::MulAdd(height, all(step), all(plan_.geometry.center_row / 2)), layout.rows);
      between[k] = {hn::MulAdd(lanes(), all(step), run.phase), layout.rows};
      between[k].away += between[k].away;
      starts[k] = hn::GetLane(truncate(run.start));
    }
    const float* evens = view.view + layout.index(shell.first_column, 0);
    float* cell = cells + shell.first_cell * size;
    for (int n = 0; n < columns; ++n, evens += layout.column_stride, cell += size) {
      const float* odds = evens + layout.to_odd;
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kMaxCellVectors; ++k) {
        if (k * kWidth % kLanes == 0 && k == vectors) break;
        const BetweenRows<kVectors>& at = between[k];
        const Floats even = at.entries(Table{evens + starts[k]}, at.even);
        store(hn::MulAdd(at.away, at.entries(Table{odds + starts[k]}, at.odd) - even, even), cell + k * kWidth);
      }
    }
  }

  ThreadPool& pool_;
  BackprojectorPlan plan_;
  size_t max_cells_;
  Scratch<Footprints> views_;
  Scratch<uint8_t> marks_;
  Scratch<float> cells_;
  Scratch<float> sums_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
