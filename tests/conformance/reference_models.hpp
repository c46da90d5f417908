#pragma once

#include "tests/conformance/reference_kernels.hpp"

// The system models in their plainest form, entry by entry.

namespace tomoloop::test {

/// An entry of the system matrix.
struct Entry {
  int column = 0;
  int row = 0;
  size_t voxel = 0;  ///< In [slice][y][x].
  double weight = 0;
};

/// Slice k lies at `first_mm` + k `step_mm`.
struct SliceGrid {
  double first_mm = 0;
  double step_mm = 0;
  int count = 0;
};

/// One view's part of the scanner's A, without each ray's secant to the plane. Wagner's distance-driven model is his
/// branched one, by overlaps.
std::vector<Entry> system_matrix(const Scanner& scanner, Pose pose, SliceGrid slices);

/// As `system_matrix`, for backprojection. It differs only in Bippus's linear pair.
std::vector<Entry> matrix_going_back(const Scanner& scanner, Pose pose, SliceGrid slices);

}  // namespace tomoloop::test
