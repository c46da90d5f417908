#pragma once

#include "config/scanner.hpp"

namespace tomoloop {

/// The voxels that the page gets: the volume's own if they fit the history's memory, and else coarser ones.
struct DisplayGrid {
  static constexpr int kMaxSide = 2048;

  int bin = 1;         ///< Each is the mean of so many a side,
  int slice_step = 1;  ///< in one of so many slices.
  int nx = 0;
  int ny = 0;
  int64_t nz = 0;    ///< As planned; 0 for a scan without end.
  int capacity = 0;  ///< Slices in the history.
  double first_x_mm = 0;
  double first_y_mm = 0;
  double voxel_mm = 0;
  double slice_mm = 0;  ///< Negative where the slices run toward -z.

  [[nodiscard]] size_t slice_voxels() const { return static_cast<size_t>(nx) * ny; }
  [[nodiscard]] size_t history_bytes() const { return sizeof(float) * capacity * (slice_voxels() + ny); }
};

/// A circular scan's volume is held whole. Of a helix, at least the last 128 slices are.
DisplayGrid plan_display(const Scanner& scanner);

}  // namespace tomoloop
