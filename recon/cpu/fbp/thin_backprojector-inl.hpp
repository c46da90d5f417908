// Circular FBP of a few slices, with the lanes along x.

#if defined(TOMOLOOP_THIN_BACKPROJECTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_THIN_BACKPROJECTOR_INL
#undef TOMOLOOP_THIN_BACKPROJECTOR_INL
#else
#define TOMOLOOP_THIN_BACKPROJECTOR_INL
#endif

#include "recon/cpu/cpu_kernels.hpp"
#include "recon/cpu/fbp/filtered-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

class ThinBackprojector final : public Backprojector {
 public:
  ThinBackprojector(Cpu& cpu, const BackprojectorPlan& plan)
      : pool_(cpu.pool), geometry_(plan.geometry), layout_(plan.layout) {}

  void backproject(const float* filtered, std::span<const UprightPose> poses,
                   const SlabRingBuffer& volume) noexcept override {
    pool_.run(Tile::tiles(geometry_), [&](int n, int /*worker*/) { add_tile(n, filtered, poses, volume); });
  }

 private:
  using Tile = BlockTile<32>;

  /// Where a block lands in one view.
  struct alignas(64) Run {
    std::array<float, kColumns> positions;
    std::array<float, kColumns> weights;
    int first;
    float last;
  };

  void add_tile(int number, const float* filtered, std::span<const UprightPose> poses,
                const SlabRingBuffer& volume) const {
    Tile tile;
    tile.place(geometry_, number);
    for (int slice = volume.first_slab; slice < volume.first_slab + volume.slabs; ++slice) {
      float* voxels = volume.slice(slice);
      for (const VoxelBlock& block : tile.placed()) {
        alignas(64) std::array<float, kColumns> sums = {};
        if (geometry_.cone) {
          add_cones(block, filtered + layout_.origin, poses, slice, sums.data());
        } else {
          add_lines(block, filtered + layout_.origin, poses, slice, sums.data());
        }
        for (int n = 0; n < kColumns; ++n) voxels[block.index[n]] += sums[n] * block.active[n];
      }
    }
  }

  HWY_NOINLINE void add_cones(const VoxelBlock& block, const float* view, std::span<const UprightPose> poses, int slice,
                              float* HWY_RESTRICT sums) const {
    const Ints row_stride = hn::Set(kInts, layout_.to_odd);
    for (const UprightPose pose : poses) {
      const Floats height = all(static_cast<float>(slice) - pose.z);
      for (int n = 0; n < kColumns; n += kWidth) {
        const Place place = place_of(geometry_, layout_, pose, block, n);
        const Floats row =
            clamp(hn::MulAdd(height, place.rows_per_slice, all(geometry_.center_row)), all(-2), all(layout_.rows + 1));
        const Floats whole = hn::Floor(row);
        const Floats left = hn::Floor(place.position);
        const Ints at = truncate(whole) * row_stride + truncate(left);
        const ColumnPair pair{view, 1, all(1) - (place.position - left), place.position - left};
        Floats value = pair(at);
        if (!hn::AllTrue(kFloats, row == whole)) value = hn::MulAdd(row - whole, pair(at + row_stride) - value, value);
        store(hn::MulAdd(value, place.weight, load(sums + n)), sums + n);
      }
      view += layout_.view_size;
    }
  }

  /// Where the beam is no cone, a block reads one short run of one line.
  HWY_NOINLINE void add_lines(const VoxelBlock& block, const float* view, std::span<const UprightPose> poses, int slice,
                              float* HWY_RESTRICT sums) const {
    const UprightGeometry geometry = geometry_;
    const FilteredLayout layout = layout_;
    std::array<Run, kMaxBatch> runs;
    for (size_t n = 0; n < poses.size(); ++n) {
      Range positions;
      for (int k = 0; k < kColumns; k += kWidth) {
        const Place place = place_of(geometry, layout, poses[n], block, k);
        store(place.position, &runs[n].positions[k]);
        store(place.weight, &runs[n].weights[k]);
        positions.widen(place.position);
      }
      runs[n].first = static_cast<int>(positions.minimum() + 1) - 1;
      runs[n].last = positions.maximum();
    }
    for (size_t n = 0; n < poses.size(); ++n, view += layout.view_size) {
      const float row = std::clamp(geometry.center_row + (static_cast<float>(slice) - poses[n].z) * geometry.row_scale,
                                   -2.F, static_cast<float>(layout.rows + 1));
      const float whole = std::floor(row);
      const ColumnPair line{view + layout.row_offset(static_cast<int>(whole)) + runs[n].first, layout.to_odd,
                            all(1 - (row - whole)), all(row - whole)};
      switch (table_vectors(0, runs[n].last - static_cast<float>(runs[n].first + 1))) {
        case 1:
        case 2: add_run<2>(runs[n], line, sums); break;
        case 4: add_run<4>(runs[n], line, sums); break;
        default: add_run<0>(runs[n], line, sums); break;
      }
    }
  }

  template <int kVectors>
  static HWY_INLINE void add_run(const Run& run, const ColumnPair& line, float* HWY_RESTRICT sums) {
    TOMOLOOP_UNROLLED
    for (int n = 0; n < kColumns; n += kWidth) {
      const Floats value = interpolate<kVectors>(hn::Max(load(&run.positions[n]) - all(run.first), zeros()), line);
      store(hn::MulAdd(value, load(&run.weights[n]), load(sums + n)), sums + n);
    }
  }

  ThreadPool& pool_;
  UprightGeometry geometry_;
  FilteredLayout layout_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
