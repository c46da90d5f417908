#pragma once

#include <algorithm>

#include "recon/kernels/shells.hpp"

// What the kernels of helical FBP need to know of a scanner. A parallel view at angle t holds the rays that run along
// ew(t) when seen from above. The one that passes the axis at s comes from the view at t + asin(s / SOD), and keeps its
// rows, so that its source stands at a height of its own.

namespace tomoloop {

/// A filtered parallel view: [column][row], then at `kKnots` even steps from the first column to the last, the height
/// of the source over that of the view's pose, in slices.
struct ParallelLayout {
  int columns = 0;  ///< At least 2.
  int rows = 0;

  [[nodiscard]] constexpr size_t heights() const { return static_cast<size_t>(columns) * rows; }

  /// The number of floats, with room for a run of rows to overhang.
  [[nodiscard]] constexpr size_t size() const { return round_up<size_t>(heights() + kKnotFloats + 64, kLanes); }
};

/// With `side` along eu, `tangent` = sqrt(SOD^2 - side^2) and `distance` = tangent + the offset along ew:
///
///     column = axis_column + column_scale * side
///     row    = center_row + (slice - pose.z - height) * row_scale / (1 | distance | distance * tangent / SOD)
///
/// for a beam that is no cone, for a curved detector and for a flat one.
struct HelixGeometry {
  static constexpr float kFillWeight = 1e-6F;

  UprightGeometry geometry;  ///< Its `axis_column` and `column_scale` are the parallel views'.
  ParallelLayout layout;
  float taper_rows = 1;
  Shells shells = {};  ///< If in use, the columns lie in mirror image about the axis.

  /// A lower bound of the distance from the source to any cell that a voxel needs.
  [[nodiscard]] constexpr float min_distance_mm() const { return (geometry.source_to_axis_mm - shells.radius_mm) / 4; }

  /// A direction's cells are [shell][column][slice of a slab], with a column to spare, which stays zero.
  [[nodiscard]] constexpr int shell_count() const { return 2 * shells.max_shell + 1; }
  [[nodiscard]] constexpr int shell_stride() const { return (layout.columns + 1) | 1; }
  [[nodiscard]] constexpr size_t cells_size() const {
    return odd_lines(static_cast<size_t>(shell_count()) * shell_stride() * kLanes);
  }

  /// The columns of a shell that the voxels in it lie between, and a few more.
  [[nodiscard]] constexpr IndexRange columns_needed(UprightPose pose, int shell) const {
    const float middle = shells.offset_mm(shells.cut(pose), shell);
    const float half = shells.thickness_mm / 2 + geometry.voxel_mm;
    const float nearest = std::max(std::max(middle, -middle) - half, 0.F);
    if (nearest > shells.radius_mm) return {};
    float high = __builtin_sqrtf(std::max(shells.radius_mm * shells.radius_mm - nearest * nearest, 0.F));
    float low = -high;
    for (const bool is_x : {true, false}) {  // the coordinate is side * along_side + depth * along_depth
      const float along_side = is_x ? pose.cosine : pose.sine;
      const float along_depth = is_x ? -pose.sine : pose.cosine;
      const float slack = half * std::max(along_depth, -along_depth);
      const float per_mm = 1 / (along_side * along_side > 1e-18F ? along_side : 1e-9F);
      const float a = ((is_x ? geometry.first_x_mm : geometry.first_y_mm) - middle * along_depth - slack) * per_mm;
      const float b =
          ((is_x ? geometry.x_mm(geometry.nx - 1) : geometry.y_mm(geometry.ny - 1)) - middle * along_depth + slack) *
          per_mm;
      low = std::max(low, std::min(a, b));
      high = std::min(high, std::max(a, b));
    }
    if (low > high + geometry.voxel_mm) return {};
    const auto last = static_cast<float>(layout.columns - 1);
    const auto first =
        static_cast<int>(std::min(std::max(geometry.axis_column + geometry.column_scale * low - 1, 0.F), last - 1));
    const auto end =
        static_cast<int>(std::min(std::max(geometry.axis_column + geometry.column_scale * high + 2, 1.F), last));
    return {first, end + 1};
  }

  [[nodiscard]] constexpr float middle_row() const { return static_cast<float>(layout.rows - 1) / 2; }

  /// From the middle row to where the weight ends: one row beyond the last.
  [[nodiscard]] constexpr float edge_rows() const { return middle_row() + 1; }

  /// The weight of a ray `from_middle` rows from the middle one. Up to `reach` rows it is not quite 0, so that a
  /// direction that no view has is filled in from the nearest rows.
  [[nodiscard]] constexpr float row_weight(float from_middle, float reach) const {
    const float inside = std::min(std::max((edge_rows() - from_middle) / taper_rows, 0.F), 1.F);
    return std::max(inside * inside, kFillWeight * (reach - from_middle));
  }
};

/// A mean over neighbouring rows, in which the outermost two have a weight of their own.
struct RowMean {
  int reach = 0;
  float inner = 1;
  float rim = 1;

  [[nodiscard]] constexpr float weight(int offset) const { return offset == reach || offset == -reach ? rim : inner; }
};

/// Rebinning is bilinear, and followed by the ramp filter and the mean over rows, with the detector's outer ones
/// repeated. A view's recipe has, for each of `sources`, the view buffer's slots of two measured views and the share of
/// the second; then the knots of the heights.
struct RebinPlan {
  int fan_columns = 0;
  size_t measured_size = 0;
  std::vector<float> sources;  ///< For each parallel column, the detector column that it comes from; -1 for none.
  int first_output = 0;        ///< The parallel column that is the output's first.
  ParallelLayout output;
  int length = 0;  ///< The FFT's length, as in FilterPlan.
  std::vector<float> spectrum;
  RowMean row_mean;

  [[nodiscard]] size_t recipe_heights() const { return 3 * sources.size(); }
  [[nodiscard]] size_t recipe_size() const { return recipe_heights() + kKnotFloats; }
};

struct HelixPlan {
  RebinPlan rebinning;
  HelixGeometry helix;
  /// The fan angle of each parallel column, then of each knot, limited to the detector's.
  std::vector<double> fan_angles_deg;
};

HelixPlan plan_helix(const Scanner& scanner);

}  // namespace tomoloop
