#pragma once

// The general projector pair. Each step gathers: a cell from voxels, a pixel from cells, and back again.
#include "recon/cuda/iterative/projector_kernels.hpp"
#include "recon/kernels/posed/face_kernels.hpp"

namespace tomoloop::cuda {

/// The faces of one launch.
struct SomeFaces {
  static constexpr int kMax = 32;

  int count = 0;
  FaceCells at[kMax];
};

/// Calls `take(cell, length)` for the cells among `count` that lie under cell `n`.
template <class Take>
TOMOLOOP_BODY void for_cells_under(Scaling scaling, int n, int count, const Take& take) {
  const float low = scaling.edge(n);
  for_overlaps(fmaxf(low, 0), fminf(low + scaling.step, count), take);
}

/// A thread has one cell of one face, and walks the planes. Its neighbours follow along z, where the voxels do.
struct ProjectPlanes {
  static constexpr Index kBlock = {16, 8};

  UprightGeometry grid;
  SlabWindow slabs;
  int slices;
  float* images;
  Index largest;  ///< The most cells along and across.
  SomeFaces faces;

  [[nodiscard]] constexpr Index threads() const { return {largest.x, largest.y, faces.count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const FaceCells& cells = faces.at[thread.z];
    if (thread.x >= cells.along.count || thread.y >= cells.across.count) return;
    const IndexRange band = cells.rows_in_band({thread.y, thread.y + 1});
    const int end = thread.x >= band.first && thread.x < band.end ? cells.planes.end : 0;
    const bool is_z = cells.axis == Axis::z;
    float total = 0;
    TOMOLOOP_FOR (int plane = cells.planes.first; plane < end; ++plane) {
      const Scaling across = cells.across.at(cells.distance_of(plane));
      const Scaling along = cells.along.at(cells.distance_of(plane));
      float sum = 0;
      for_cells_under(across, thread.y, cells.axis == Axis::y ? grid.nx : grid.ny, [&](int line, float width) {
        for_cells_under(along, thread.x, is_z ? grid.nx : slices, [&](int place, float height) {
          const int i = is_z ? place : cells.axis == Axis::y ? line : plane;
          const int j = cells.axis == Axis::y ? plane : line;
          const float* voxel = slabs.slice(is_z ? plane : place) + (static_cast<size_t>(j) * grid.nx + i) * kLanes;
          if (is_active(grid, i, j)) sum += width * height * read(voxel);
        });
      });
      total += sum / (across.step * along.step);
    }
    store(images + cells.offset + static_cast<size_t>(thread.x) * cells.stride() + thread.y, total);
  }
};

/// A thread has one voxel, and adds up all the faces in a register.
struct BackprojectPlanes {
  static constexpr Index kBlock = {4 * kLanes, 4};

  UprightGeometry grid;
  SlabWindow slabs;
  int slices;
  const float* images;
  SomeFaces faces;

  [[nodiscard]] constexpr Index threads() const { return {grid.nx * kLanes, grid.ny, slices / kLanes}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const int i = thread.x / kLanes;
    const int slice = thread.z * kLanes + thread.x % kLanes;
    if (!is_active(grid, i, thread.y)) return;
    float total = 0;
    TOMOLOOP_FOR (int n = 0; n < faces.count; ++n) {
      const FaceCells& cells = faces.at[n];
      const int plane = cells.axis == Axis::y ? thread.y : cells.axis == Axis::x ? i : slice;
      if (plane < cells.planes.first || plane >= cells.planes.end) continue;
      const float distance = cells.distance_of(plane);
      const Scaling across = cells.across.at(distance).inverse();
      float sum = 0;
      for_cells_under(cells.along.at(distance).inverse(), cells.axis == Axis::z ? i : slice, cells.along.count,
                      [&](int row, float height) {
                        const float* line = images + cells.offset + static_cast<size_t>(row) * cells.stride();
                        for_cells_under(across, cells.axis == Axis::y ? i : thread.y, cells.across.count,
                                        [&](int column, float width) { sum += width * height * read(line + column); });
                      });
      total += cells.gain_at(distance) * sum;
    }
    float* voxel = slabs.slice(slice) + (static_cast<size_t>(thread.y) * grid.nx + i) * kLanes;
    store(voxel, load(voxel) + total);
  }
};

struct AddToPixels {
  static constexpr Index kBlock = {32, 8};

  ViewLayout layout;
  Face face;
  const float* images;

  [[nodiscard]] constexpr Index threads() const { return {layout.columns, layout.rows}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const Face::Box box = face.box(thread.x, thread.y);
    if (!(box.weight > 0)) return;
    float sum = 0;
    for_overlaps(box.bottom, box.top, [&](int row, float height) {
      const float* line = images + face.cells.offset + static_cast<size_t>(row) * face.cells.stride();
      for_overlaps(box.left, box.right, [&](int column, float width) { sum += width * height * read(line + column); });
    });
    float* pixel = face.view + static_cast<size_t>(thread.y) * layout.stride + thread.x;
    store(pixel, load(pixel) + box.weight * sum);
  }
};

/// A thread has one cell. It finds the pixels whose boxes can reach it, and takes its overlap with each.
struct SpreadToCells {
  static constexpr Index kBlock = {32, 4};

  ViewLayout layout;
  Face face;
  float* images;
  int sets;
  size_t set_size;

  [[nodiscard]] constexpr Index threads() const { return {face.cells.across.count, face.cells.along.count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    Vec3<float> low = {1e9F, 1e9F};
    Vec3<float> high = {-1e9F, -1e9F};
    TOMOLOOP_UNROLL
    for (int corner = 0; corner < 4; ++corner) {
      const auto pixel = face.pixel_at(thread.x + (corner % 2 == 0 ? -face.max_width / 2 : 1 + face.max_width / 2),
                                       thread.y + (corner < 2 ? -face.max_height / 2 : 1 + face.max_height / 2));
      low = {fminf(low.x, pixel.column), fminf(low.y, pixel.row)};
      high = {fmaxf(high.x, pixel.column), fmaxf(high.y, pixel.row)};
    }
    constexpr float kSpare = 0.1F;  // pixels, for rounding and for the curve between the corners
    const auto first_column = static_cast<int>(ceilf(limit(low.x - kSpare, 0, layout.columns)));
    const auto end_column = static_cast<int>(limit(high.x + kSpare + 1, 0, layout.columns));
    const auto end_row = static_cast<int>(limit(high.y + kSpare + 1, 0, layout.rows));
    Vec3<float> sums;
    TOMOLOOP_FOR (auto row = static_cast<int>(ceilf(limit(low.y - kSpare, 0, layout.rows))); row < end_row; ++row) {
      TOMOLOOP_FOR (int column = first_column; column < end_column; ++column) {
        const Face::Box box = face.box(column, row);
        const float weight = box.weight * fmaxf(fminf(box.right, thread.x + 1) - fmaxf(box.left, thread.x), 0) *
                             fmaxf(fminf(box.top, thread.y + 1) - fmaxf(box.bottom, thread.y), 0);
        const float* pixel = face.view + static_cast<size_t>(row) * layout.stride + column;
        if (weight > 0)
          sums = sums + Vec3<float>{read(pixel), 1, sets > 2 ? read(pixel + layout.view_size()) : 0} * weight;
      }
    }
    float* cell = images + face.cells.offset + static_cast<size_t>(thread.y) * face.cells.stride() + thread.x;
    store(cell, sums.x);
    if (sets > 1) store(cell + set_size, sums.y);
    if (sets > 2) store(cell + 2 * set_size, sums.z);
  }
};

/// A thread has one detector column of one view.
struct WeighPosed {
  static constexpr Index kBlock = {64, 1};
  static constexpr int kMaxViews = 32;

  struct View {
    PixelRays<float> rays;
    const float* measured;
    float* values;
  };

  ViewLayout layout;
  RayBounds bounds;
  const float* open_beam;  ///< Null without statistical weights.
  float weigh_from;
  ResidualSums* norms;  ///< [view][column]
  int count = 0;
  View views[kMaxViews] = {};

  [[nodiscard]] constexpr Index threads() const { return {layout.columns, count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const View& view = views[thread.y];
    Vec3<float> sums;
    TOMOLOOP_FOR (int row = 0; row < layout.rows; ++row) {
      const size_t at = static_cast<size_t>(row) * layout.stride + thread.x;
      const float length = bounds.length_mm(view.rays, thread.x, row);
      const float measured = read(view.measured + at);
      const float difference = length > 0 ? measured - load(view.values + at) : 0;
      float weight = length > 0 ? 1 / length : 0;
      sums = sums + Vec3<float>{difference * difference, weight * fabsf(difference), length > 0 ? 1.F : 0};
      TOMOLOOP_IF (open_beam != nullptr) {
        weight = read(open_beam + at) * expf(-limit(measured, weigh_from, kDarkest));
        store(view.values + layout.view_size() + at, weight * length);
      }
      store(view.values + at, weight * difference);
    }
    norms[thread.y * layout.columns + thread.x] = {sums.x, sums.y, sums.z};
  }
};

/// A thread has four neighbours along z. It takes their sums, and leaves zeros.
struct StepPosed {
  static constexpr Index kBlock = {128, 1};

  VoxelUpdate update;
  int voxel_columns;
  float* sums;
  size_t set_size;

  [[nodiscard]] constexpr Index threads() const { return {voxel_columns * (kLanes / 4), update.slab_count()}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const auto take = [&](int set) {
      Floats<4>* place = as_floats<4>(sums + set * set_size + thread.y * update.slabs.slab_size) + thread.x;
      const Floats<4> values = load(place);
      store(place, Floats<4>());
      return values;
    };
    update.apply(thread.x / (kLanes / 4), thread.y * kLanes + thread.x % (kLanes / 4) * 4,
                 {take(0), take(1), update.second_set > 0 ? take(2) : Floats<4>()});
  }
};

}  // namespace tomoloop::cuda
