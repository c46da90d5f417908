// Helical FBP's backprojection. With shells, threads share out the cells of a few directions, and then the voxel
// columns that sum them. Without, each voxel column takes its own means.

#include <algorithm>

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/fbp/helix_backprojector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/cells-inl.hpp"
#include "recon/cpu/fbp/helix_means-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

using Views = std::span<const ParallelView>;

/// Adds `scale` times a slab of sums for each column of `block` to `slices`.
template <class Columns>
HWY_INLINE void add_to_slab(const Columns& block, const float* sums, float scale, float* slab, IndexRange slices) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    const Floats number = lanes() + all(lane);
    const auto wanted = hn::And(number >= all(slices.first), number < all(slices.end));
    for (int n = 0; n < Columns::kColumns; ++n) {
      float* voxels = slab + static_cast<size_t>(block.index[n]) * kLanes + lane;
      const Floats sum = hn::IfThenElseZero(wanted, load(sums + n * kLanes + lane));
      store(hn::MulAdd(sum, all(scale * block.active[n]), load(voxels)), voxels);
    }
  }
}

IndexRange lanes_of(SliceRange slices) {
  const auto first = static_cast<int>(slices.first % kLanes);
  return {first, first + slices.count()};
}

class ByVoxels final : public HelixBackprojector {
 public:
  ByVoxels(Cpu& cpu, const HelixGeometry& helix)
      : pool_(cpu.pool), helix_(helix), sightings_(cpu, ParallelView::kMax) {}

  void backproject(Views views, float scale, const SlabRingBuffer& volume, SliceRange slices) noexcept override {
    const int across = groups_of(kSide, volume.nx);
    pool_.run(static_cast<size_t>(across) * groups_of(kSide, volume.ny), [&](int n, int worker) {
      Tile tile;
      if (!tile.place(helix_.geometry, n % across * kSide, n / across * kSide)) return;
      alignas(64) std::array<float, size_t{kRun}* kLanes> sums = {};
      add_views(tile, views, lanes_of(slices), sightings_[worker], sums.data());
      add_to_slab(tile, sums.data(), scale, volume.slab(slices.first), lanes_of(slices));
    });
  }

 private:
  static constexpr int kSide = 8;
  using Tile = Block<kSide, kSide>;
  static_assert(Tile::kColumns == kRun);

  struct Depths {
    const Tile& tile;
    UprightPose pose;

    HWY_INLINE Floats operator()(int n) const { return depth_of(pose, load(&tile.x_mm[n]), load(&tile.y_mm[n])); }
  };

  void add_views(const Tile& tile, Views views, IndexRange slices, Sightings* sightings, float* sums) const {
    const HelixGeometry helix = helix_;
    size_t count = 0;
    for (const ParallelView& view : views) {
      Sightings& own = sightings[count++];
      for (int n = 0; n < kRun; n += kWidth) {
        own.set_sides<false>(helix, view, n, side_of(view.pose, load(&tile.x_mm[n]), load(&tile.y_mm[n])));
      }
      own.set_depths(helix, view, {0, kRun}, slices, Depths{tile, view.pose});
      if (!view.last) continue;
      Means<false>(helix_, {0, kRun}, sums).take({sightings, count});
      count = 0;
    }
  }

  ThreadPool& pool_;
  HelixGeometry helix_;
  Scratch<Sightings> sightings_;
};

class ByShells final : public HelixBackprojector {
 public:
  ByShells(Cpu& cpu, const HelixGeometry& helix)
      : pool_(cpu.pool),
        helix_(helix),
        sightings_(cpu, ParallelView::kMax),
        cells_(cpu.allocate<float>(Directions::kMax * helix.cells_size(), "the cells of helical FBP")),
        needed_(static_cast<size_t>(Directions::kMax) * helix.shell_count()) {}

  void backproject(Views views, float scale, const SlabRingBuffer& volume, SliceRange slices) noexcept override {
    const int runs = groups_of(kRun, helix_.layout.columns);
    while (!views.empty()) {
      const Directions directions(views);
      for (int n = 0; n < directions.count * helix_.shell_count(); ++n) {
        needed_[n] = helix_.columns_needed(views[directions.starts[n / helix_.shell_count()]].pose,
                                           n % helix_.shell_count() - helix_.shells.max_shell);
      }
      pool_.run(static_cast<size_t>(directions.count) * runs, [&](int n, int worker) {
        fill_cells(directions.views_of(views, n / runs), n / runs, n % runs * kRun, lanes_of(slices),
                   sightings_[worker]);
      });
      pool_.run(Tile::tiles(helix_.geometry), [&](int n, int /*worker*/) {
        add_tile(n, views, directions, scale, volume.slab(slices.first), lanes_of(slices));
      });
      views = views.subspan(directions.starts[directions.count]);
    }
  }

 private:
  using Tile = BlockTile<32>;

  struct Depth {
    float mm;

    HWY_INLINE Floats operator()(int /*n*/) const { return all(mm); }
  };

  void fill_cells(Views views, int direction, int first_column, IndexRange slices, Sightings* sightings) const {
    const HelixGeometry helix = helix_;
    const UprightPose pose = views.front().pose;
    for (size_t view = 0; view < views.size(); ++view) {
      const Floats per_column = all(facing(pose, views[view].pose) / helix.geometry.column_scale);
      for (int n = 0; n < kRun; n += kWidth) {
        const Floats column = hn::Min(lanes() + all(first_column + n), all(helix.layout.columns - 1));
        sightings[view].set_sides<true>(helix, views[view], n, (column - all(helix.geometry.axis_column)) * per_column);
      }
    }
    const Shells::Cut cut = helix.shells.cut(pose);
    float* cells = cells_ + direction * helix.cells_size() + static_cast<size_t>(first_column) * kLanes;
    for (int shell = 0; shell < helix.shell_count(); ++shell, cells += helix.shell_stride() * ptrdiff_t{kLanes}) {
      const IndexRange needed = needed_[direction * helix.shell_count() + shell];
      const IndexRange places{std::max(needed.first - first_column, 0), std::min(needed.end - first_column, kRun)};
      if (places.first >= places.end) continue;
      const float depth_mm = helix.shells.offset_mm(cut, shell - helix.shells.max_shell);
      for (size_t view = 0; view < views.size(); ++view)
        sightings[view].set_depths(helix, views[view], places, slices,
                                   Depth{facing(pose, views[view].pose) * depth_mm});
      Means<true>(helix_, places, cells).take({sightings, views.size()});
    }
  }

  void add_tile(int number, Views views, const Directions& directions, float scale, float* slab,
                IndexRange slices) const {
    const HelixGeometry helix = helix_;
    std::array<Shells::Cut, Directions::kMax> cuts = {};
    std::array<TapPairs, Directions::kMax> pairs;
    alignas(64) std::array<std::array<int32_t, kColumns>, Directions::kMax> firsts;
    std::array<Taps, Directions::kMax> taps = {};
    for (int n = 0; n < directions.count; ++n) {
      cuts[n] = helix.shells.cut(views[directions.starts[n]].pose);
      taps[n] = pairs[n].on(
          cells_ + n * helix.cells_size() + static_cast<size_t>(helix.shells.max_shell) * helix.shell_stride() * kLanes,
          firsts[n].data());
    }
    Tile tile;
    tile.place(helix.geometry, number);
    ShellPlaces places;
    for (const VoxelBlock& block : tile.placed()) {
      places.place(helix.shells, helix.geometry, block);
      for (int n = 0; n < directions.count; ++n)
        find_taps(helix, block, places, views[directions.starts[n]].pose, cuts[n], firsts[n].data(), pairs[n]);
      for (int n = 0; n < kColumns; ++n) fetch<1>(slab + static_cast<size_t>(block.index[n]) * kLanes);
      alignas(64) std::array<float, size_t{kColumns}* kLanes> sums = {};
      gather_cells<kChunks, 2>(std::span(taps).first(directions.count), sums.data(), kLanes);
      add_to_slab(block, sums.data(), scale, slab, slices);
    }
  }

  static HWY_INLINE void find_taps(const HelixGeometry& helix, const VoxelBlock& block, const ShellPlaces& places,
                                   UprightPose pose, Shells::Cut cut, int32_t* first, TapPairs& out) {
    const Floats per_x = all(pose.cosine * helix.geometry.column_scale);
    const Floats per_y = all(pose.sine * helix.geometry.column_scale);
    for (int n = 0; n < kColumns; n += kWidth) {
      const Floats column = clamp(hn::MulAdd(load(&block.x_mm[n]), per_x,
                                             hn::MulAdd(load(&block.y_mm[n]), per_y, all(helix.geometry.axis_column))),
                                  zeros(), all(helix.layout.columns - 1));
      const Ints left = truncate(column);
      store(places.numbers(helix.shells, cut, n) * hn::Set(kInts, helix.shell_stride()) + left, first + n);
      out.weigh(n, fraction(column, left), all(1));
    }
  }

  ThreadPool& pool_;
  HelixGeometry helix_;
  Scratch<Sightings> sightings_;
  float* cells_;
  std::vector<IndexRange> needed_;  ///< [direction][shell].
};

}  // namespace

std::unique_ptr<HelixBackprojector> new_helix_backprojector(Cpu& cpu, const HelixGeometry& helix) {
  if (helix.shells.in_use()) return std::make_unique<ByShells>(cpu, helix);
  return std::make_unique<ByVoxels>(cpu, helix);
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
