// A tile of voxel columns, and the cells that it needs in a view: see recon/kernels/shells.hpp.

#if defined(TOMOLOOP_SHELL_TILE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SHELL_TILE_INL
#undef TOMOLOOP_SHELL_TILE_INL
#else
#define TOMOLOOP_SHELL_TILE_INL
#endif

#include <algorithm>
#include <cstring>

#include "recon/cpu/cells-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

template <int kSide>
struct ShellTile : BlockTile<kSide> {
  std::array<ShellPlaces, BlockTile<kSide>::kMaxBlocks> places;

  /// The maximum number of shells in a tile. Flat shells are at least a voxel thick. Round ones are at least two at the
  /// axis, and one at twice that distance.
  static constexpr int kMaxShells = 2 * kSide;

  /// The maximum number of cells that a tile can span in a view of `columns`.
  static size_t max_cells(const UprightGeometry& geometry, const Shells& shells, int columns) {
    constexpr double kDiagonal = 1.5 * kSide;
    const double per_voxel = 2.0 * shells.per_half_voxel / Shells::kOne * (shells.bend > 0 ? 2 : 1);
    return static_cast<size_t>(kDiagonal * per_voxel + 3) * max_columns(geometry, shells, kDiagonal + 2, columns);
  }

  /// The maximum number of detector columns, of `columns`, that so many voxels in a row can shade.
  static size_t max_columns(const UprightGeometry& geometry, const Shells& shells, double voxels, int columns) {
    double per_voxel = geometry.voxel_mm * geometry.column_scale;
    if (geometry.divergent) {
      const double depth = geometry.source_to_axis_mm - shells.radius_mm;
      per_voxel *= std::hypot(depth, shells.radius_mm) / (depth * depth);
    }
    return static_cast<size_t>(std::min<double>(voxels * per_voxel + 4, columns));
  }

  bool place(const UprightGeometry& geometry, const Shells& shells, int number) {
    if (!BlockTile<kSide>::place(geometry, number)) return false;
    for (int n = 0; n < this->count; ++n) places[n].place(shells, geometry, this->blocks[n]);
    return true;
  }
};

/// The cells of one shell that have taps on them.
struct Shell {
  int first_cell;
  int first_column;
  int columns;
  float rows_per_slice;
};

/// A tile's cells in one view. They are numbered [shell][column], over the range of both.
template <class Tile>
struct alignas(64) TileCells {
  std::array<int32_t, Tile::kMaxColumns> first_cell;  ///< The cell of each voxel column's first tap.
  std::array<int32_t, Tile::kMaxColumns> shell;
  std::array<Shell, Tile::kMaxShells> shells;
  int shell_count;

  /// Takes the first taps' detector columns in `first_cell`, and returns the range of all taps' columns. `marks` has
  /// room for `max_cells`.
  HWY_NOINLINE IndexRange number(const UprightGeometry& geometry, const Shells& plan, const Tile& tile,
                                 UprightPose pose, int taps, uint8_t* HWY_RESTRICT marks) {
    const Shells::Cut cut = plan.cut(pose);
    const int count = tile.count * kColumns;
    Ints front = hn::Set(kInts, plan.max_shell);
    Ints back = hn::Set(kInts, -plan.max_shell);
    Ints left = load(first_cell.data());
    Ints right = left;
    for (int block = 0, n = 0; block < tile.count; ++block) {
      for (int k = 0; k < kColumns; k += kWidth, n += kWidth) {
        const Ints own = tile.places[block].numbers(plan, cut, k);
        store(own, &shell[n]);
        front = hn::Min(front, own);
        back = hn::Max(back, own);
        left = hn::Min(left, load(&first_cell[n]));
        right = hn::Max(right, load(&first_cell[n]));
      }
    }
    front = hn::MinOfLanes(kInts, front);
    left = hn::MinOfLanes(kInts, left);
    shell_count = hn::GetLane(hn::MaxOfLanes(kInts, back) - front) + 1;
    const IndexRange columns{hn::GetLane(left), hn::GetLane(hn::MaxOfLanes(kInts, right)) + taps};
    const int width = columns.end - columns.first;
    for (int n = 0; n < count; n += kWidth) {
      const Ints own = load(&shell[n]) - front;
      store(own, &shell[n]);
      store(own * hn::Set(kInts, width) + load(&first_cell[n]) - left, &first_cell[n]);
    }
    if (shell_count == 1) {
      shells[0] = {0, columns.first, width, plan.rows_per_slice(geometry, cut, hn::GetLane(front))};
      return columns;
    }

    std::fill_n(marks, shell_count * width, uint8_t{0});
    TOMOLOOP_UNROLLED
    for (int n = 0; n < count; ++n) marks[first_cell[n]] = 1;
    for (int n = 0; n < shell_count; ++n, marks += width) {
      const auto* first = static_cast<const uint8_t*>(std::memchr(marks, 1, width));
      const auto* last = static_cast<const uint8_t*>(memrchr(marks, 1, width));
      const int start = first != nullptr ? static_cast<int>(first - marks) : 0;
      shells[n] = {n * width + start, columns.first + start,
                   first != nullptr ? static_cast<int>(last - first) + taps : 0,
                   plan.rows_per_slice(geometry, cut, hn::GetLane(front) + n)};
    }
    return columns;
  }

  [[nodiscard]] std::span<const Shell> in_use() const { return std::span(shells).first(shell_count); }
  [[nodiscard]] Interval rows_per_slice() const {
    return {shells[shell_count - 1].rows_per_slice, shells[0].rows_per_slice};
  }
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
