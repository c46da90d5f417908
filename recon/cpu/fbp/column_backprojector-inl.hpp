// Circular FBP without shells. A voxel column's place and weight in a view are the same for all its slices, and its
// row is linear in z, so a vector of slices reads short runs of rows by permutes.

#if defined(TOMOLOOP_COLUMN_BACKPROJECTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_COLUMN_BACKPROJECTOR_INL
#undef TOMOLOOP_COLUMN_BACKPROJECTOR_INL
#else
#define TOMOLOOP_COLUMN_BACKPROJECTOR_INL
#endif

#include "recon/cpu/cpu_kernels.hpp"
#include "recon/cpu/fbp/filtered-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

class ColumnBackprojector final : public Backprojector {
 public:
  ColumnBackprojector(Cpu& cpu, const BackprojectorPlan& plan, int batch)
      : pool_(cpu.pool),
        geometry_(plan.geometry),
        layout_(plan.layout),
        footprints_(cpu, static_cast<size_t>(batch) * Tile::kMaxBlocks),
        sums_(cpu, size_t{Tile::kMaxColumns} * kPiece) {}

  void backproject(const float* filtered, std::span<const UprightPose> poses,
                   const SlabRingBuffer& volume) noexcept override {
    pool_.run(Tile::tiles(geometry_), [&](int n, int worker) { add_tile(n, filtered, poses, volume, worker); });
  }

 private:
  using Tile = BlockTile<16>;

  /// The number of slices that are summed at a time.
  static constexpr int kPiece = std::clamp(8 * kWidth, kLanes, 4 * kLanes);

  /// Where a block's voxel columns land in one view.
  struct alignas(64) Footprints {
    std::array<float, kColumns> pairs_per_slice;
    std::array<float, kColumns> left;  ///< Twice the weight of the left detector column; `right` has that of the other.
    std::array<float, kColumns> right;
    std::array<int32_t, kColumns> offset;  ///< The offset in the view of row 0 of the left detector column.
  };

  /// Where the whole tile lands in one view.
  struct Shade {
    const float* view;
    const Footprints* blocks;
    float z;
    Interval rows_per_slice;
    IndexRange columns;
  };

  void add_tile(int number, const float* filtered, std::span<const UprightPose> poses, const SlabRingBuffer& volume,
                int worker) const {
    Tile tile;
    if (!tile.place(geometry_, number)) return;
    std::array<Shade, kMaxBatch> views = {};
    for (size_t n = 0; n < poses.size(); ++n)
      views[n] = locate(tile, poses[n], filtered + n * layout_.view_size, footprints_[worker] + n * Tile::kMaxBlocks);
    const int end = (volume.first_slab + volume.slabs) * kLanes;
    float* const sums = sums_[worker];
    for (int first = volume.first_slab * kLanes; first < end; first += kPiece) {
      const IndexRange slices{first, std::min(first + kPiece, end)};
      std::fill_n(sums, tile.count * kColumns * kPiece, 0.F);
      for (size_t n = 0; n < poses.size(); ++n) {
        if (!patch(views[n], first).on_detector()) continue;
        Patch ahead = n + 1 < poses.size() ? patch(views[n + 1], first) : patch(views[0], first + kPiece);
        for (int block = 0; block < tile.count; ++block) {
          ahead.fetch_part(tile.count - block);
          add_view(views[n], views[n].blocks[block], slices, sums + ptrdiff_t{block} * kColumns * kPiece);
        }
      }
      add_to_volume(tile, sums, kPiece, volume, slices);
    }
  }

  Shade locate(const Tile& tile, UprightPose pose, const float* view, Footprints* footprints) const {
    const UprightGeometry geometry = geometry_;
    const FilteredLayout layout = layout_;
    Range rows_per_slice;
    Range columns;
    for (int block = 0; block < tile.count; ++block) {
      Footprints& out = footprints[block];
      for (int n = 0; n < kColumns; n += kWidth) {
        const Place place = place_of(geometry, layout, pose, tile.blocks[block], n);
        const Floats left = hn::Floor(place.position);
        const Floats twice = place.weight + place.weight;
        const Floats right = (place.position - left) * twice;
        store(place.rows_per_slice * all(0.5F), &out.pairs_per_slice[n]);
        store(twice - right, &out.left[n]);
        store(right, &out.right[n]);
        store(truncate(left) * hn::Set(kInts, layout.column_stride) + hn::Set(kInts, layout.origin), &out.offset[n]);
        rows_per_slice.widen(place.rows_per_slice);
        columns.widen(left);
      }
    }
    return {view,
            footprints,
            pose.z,
            {rows_per_slice.minimum(), rows_per_slice.maximum()},
            {static_cast<int>(columns.minimum()), static_cast<int>(columns.maximum()) + 2}};
  }

  [[nodiscard]] Patch patch(const Shade& shade, int first) const {
    const double height = first - double{shade.z};
    return {geometry_, layout_, shade.view, shade.columns, {height, height + kPiece - 1}, shade.rows_per_slice};
  }

  HWY_INLINE void add_view(const Shade& shade, const Footprints& block, IndexRange slices, float* sums) const {
    switch (pair_vectors(static_cast<float>(shade.rows_per_slice.high))) {
      case 1: add_piece<1>(shade, block, slices, sums); break;
      case 2: add_piece<2>(shade, block, slices, sums); break;
      default: add_piece<0>(shade, block, slices, sums); break;
    }
  }

  template <int kVectors>
  HWY_NOINLINE void add_piece(const Shade& shade, const Footprints& block, IndexRange slices,
                              float* HWY_RESTRICT sums) const {
    const int vectors = (slices.end - slices.first) / kWidth;
    const int rows = layout_.rows;
    alignas(64) std::array<std::array<int32_t, kColumns>, kPiece / kWidth> starts;
    alignas(64) std::array<std::array<float, kColumns>, kPiece / kWidth> phases;
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats height = all(static_cast<float>(slices.first + vector * kWidth) - shade.z);
      for (int n = 0; n < kColumns; n += kWidth) {
        const PairRun<kVectors> run(hn::MulAdd(height, load(&block.pairs_per_slice[n]), all(geometry_.center_row / 2)),
                                    rows);
        store(truncate(run.start) + load(&block.offset[n]), &starts[vector][n]);
        store(run.phase, &phases[vector][n]);
      }
    }
    const ptrdiff_t to_odd = layout_.to_odd;
    const float* view = shade.view;
    for (int n = 0; n < kColumns; ++n, sums += kPiece) {
      const Floats ramp = lanes() * all(block.pairs_per_slice[n]);
      const Floats left = all(block.left[n]);
      const Floats right = all(block.right[n]);
      TOMOLOOP_UNROLLED
      for (int vector = 0; vector < kPiece / kWidth; ++vector) {
        if (vector * kWidth % kLanes == 0 && vector == vectors) break;
        const BetweenRows<kVectors> at(ramp + all(phases[vector][n]), rows);
        const float* run = view + starts[vector][n];
        const Floats even = at.entries(ColumnPair{run, 2 * to_odd, left, right}, at.even);
        const Floats odd = at.entries(ColumnPair{run + to_odd, 2 * to_odd, left, right}, at.odd);
        float* sum = sums + ptrdiff_t{vector} * kWidth;
        store(hn::MulAdd(at.away, odd - even, hn::MulAdd(even, all(0.5F), load(sum))), sum);
      }
    }
  }

  ThreadPool& pool_;
  UprightGeometry geometry_;
  FilteredLayout layout_;
  Scratch<Footprints> footprints_;
  Scratch<float> sums_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
