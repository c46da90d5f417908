// SIRT's steps on rays. They touch each ray once, where a projection touches it for every line of voxels.

#pragma once

#include "recon/cuda/fbp_kernels.hpp"
#include "recon/cuda/projector_kernels.hpp"
#include "recon/row_sum.hpp"

namespace tomoloop::cuda {

/// Transposes corrected views into measured ones.
struct KeepViews {
  static constexpr Index kBlock = {32, 8};
  ViewLayout input;
  RowRange rows;
  bool flip_rows;
  const float* cone_cosines;
  const float* corrected;
  int views;
  float* measured[kMostBatch];

  [[nodiscard]] constexpr Index threads() const { return {rows.count, groups_of(kSector, input.columns), views}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    if (measured[thread.z] == nullptr) return;
    const int row = rows.first + (flip_rows ? rows.count - 1 - thread.x : thread.x);
    const float* line = corrected + thread.z * input.view_size() + row * input.stride;
    for (int column = thread.y * kSector; column < std::min((thread.y + 1) * kSector, input.columns); ++column) {
      const int at = column * rows.count + thread.x;
      measured[thread.z][at] = read(line + column) * read(cone_cosines + at);
    }
  }
};

/// A thread has one detector column of one view.
struct WeighResiduals {
  static constexpr Index kBlock = {64, 1};
  KernelGeometry geometry;
  float border_mm;
  int ray_stride;
  const float* fan;  ///< Each column's cosine and sine.
  float* squares;    ///< [view][column]: the sum of the squared differences, or -1 if the rays miss the volume.
  RayViews views;

  [[nodiscard]] constexpr Index threads() const { return {geometry.columns, views.count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const RayView& view = views.at[thread.y];
    const float weight = inverse_row_sum(geometry, border_mm, view.pose, thread.x, read(fan + 2 * thread.x),
                                         read(fan + 2 * thread.x + 1));
    const float* measured = view.measured + static_cast<size_t>(thread.x) * geometry.rows;
    float* rays = view.rays + static_cast<size_t>(thread.x) * ray_stride + 1;
    float sum = 0;
    for (int row = 0; row < geometry.rows; ++row) {
      const float difference = read(measured + row) - rays[row];
      sum += difference * difference;
      rays[row] = weight * difference;
    }
    squares[thread.y * geometry.columns + thread.x] = weight > 0 ? sum : -1;
  }
};

struct ColumnError {
  double squares = 0;
  double views = 0;
};

/// Adds `squares` to a pass's errors, in the order of the views.
struct TallyResiduals {
  static constexpr Index kBlock = {64, 1};
  int columns;
  int views;
  const float* squares;
  ColumnError* errors;

  [[nodiscard]] constexpr Index threads() const { return {columns}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    ColumnError error = errors[thread.x];
    for (int view = 0; view < views; ++view) {
      const float sum = read(squares + view * columns + thread.x);
      if (!(sum < 0)) error = {error.squares + sum, error.views + 1};
    }
    errors[thread.x] = error;
  }
};

struct IntegrateRays {
  static constexpr Index kBlock = {64, 1};
  int columns;
  int rows;
  int ray_stride;
  RayViews views;

  [[nodiscard]] constexpr Index threads() const { return {columns, views.count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    float* rays = views.at[thread.y].rays + static_cast<size_t>(thread.x) * ray_stride;
    float sum = rays[0] = 0;
    for (int row = 1; row <= rows; ++row) rays[row] = sum += rays[row];
  }
};

}  // namespace tomoloop::cuda
