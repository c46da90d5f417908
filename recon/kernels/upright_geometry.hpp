#pragma once

#include "recon/kernels/layout.hpp"

// The geometry of the upright orbit, in the form that its kernels take: a voxel column lands on one detector column,
// and its row is linear in z. posed/ has the kernels for any other pose. cpu/geometry-inl.hpp has the same formulas for
// SIMD vectors.
namespace tomoloop {

/// One view's pose. `z` is the table position in slices, from the centre of the first slice that a kernel is given.
struct UprightPose {
  float cosine = 1;
  float sine = 0;
  float z = 0;

  /// A point's offset from the axis along eu.
  [[nodiscard]] constexpr float side(float x, float y) const { return x * cosine + y * sine; }

  /// `base` plus a point's offset from the axis along ew.
  [[nodiscard]] constexpr float depth(float base, float x, float y) const { return base - x * sine + y * cosine; }

  /// The x of the point that has these offsets along eu and ew.
  [[nodiscard]] constexpr float x_at(float along_eu, float along_ew) const {
    return along_eu * cosine - along_ew * sine;
  }

  /// The y of the point that has these offsets along eu and ew.
  [[nodiscard]] constexpr float y_at(float along_eu, float along_ew) const {
    return along_eu * sine + along_ew * cosine;
  }
};

UprightPose upright_pose(double angle_deg, double z_slices);

/// Where a voxel lands on an upright detector. With `side` along eu, `depth` = SOD + the offset along ew, and
/// `distance` = depth (flat) or hypot(side, depth) (curved):
///
///     column = axis_column + column_scale * (side | side / depth | atan(side / depth))    parallel | flat | curved
///     row    = center_row + (slice - pose.z) * row_scale * (cone ? 1 / distance : 1)
struct UprightGeometry {
  bool divergent = false;
  bool cone = false;
  bool curved = false;
  int columns = 0;
  int rows = 0;
  float source_to_axis_mm = 0;
  float axis_column = 0;
  float center_row = 0;
  float column_scale = 0;
  float row_scale = 0;
  int nx = 0;
  int ny = 0;
  float first_x_mm = 0;
  float first_y_mm = 0;
  float voxel_mm = 0;
  float mask_radius_mm = 0;  ///< Voxels whose centres lie beyond it are left alone.

  [[nodiscard]] constexpr float x_mm(int i) const { return first_x_mm + static_cast<float>(i) * voxel_mm; }
  [[nodiscard]] constexpr float y_mm(int j) const { return first_y_mm + static_cast<float>(j) * voxel_mm; }

  /// The source's x in a fan or cone beam.
  [[nodiscard]] constexpr float source_x_mm(UprightPose pose) const { return source_to_axis_mm * pose.sine; }

  /// The source's y in a fan or cone beam.
  [[nodiscard]] constexpr float source_y_mm(UprightPose pose) const { return -(source_to_axis_mm * pose.cosine); }

  /// SOD / distance, whose square is FBP's distance weight; 1 in a parallel beam.
  [[nodiscard]] constexpr float nearness(float inverse_distance) const {
    return divergent ? source_to_axis_mm * inverse_distance : 1;
  }

  /// Whether voxel column i, j is reconstructed.
  [[nodiscard]] constexpr bool is_active(int i, int j) const {
    // In double the products are exact, so that every back end draws the same circle, with or without fused operations.
    const double x = first_x_mm + i * static_cast<double>(voxel_mm);
    const double y = first_y_mm + j * static_cast<double>(voxel_mm);
    return i < nx && j < ny && x * x + y * y <= static_cast<double>(mask_radius_mm) * mask_radius_mm;
  }
};

/// For views cut to `rows`. With a negative feed the rows count downward, as the slices do.
UprightGeometry upright_geometry(const Scanner& scanner, RowRange rows);

/// What one view adds to the column sum of a voxel on the axis.
constexpr float view_weight_at_axis(const UprightGeometry& geometry) {
  const float columns_per_mm = geometry.column_scale / (geometry.divergent ? geometry.source_to_axis_mm : 1);
  const float rows_per_slice = geometry.row_scale / (geometry.cone ? geometry.source_to_axis_mm : 1);
  return geometry.voxel_mm * geometry.voxel_mm * columns_per_mm * rows_per_slice;
}

/// A ray in the plane. It passes the axis at `offset`, through (offset dy, -offset dx), and runs along (dx, dy).
struct PlaneRay {
  float offset;
  float dx;
  float dy;
};

constexpr PlaneRay plane_ray(const UprightGeometry& geometry, UprightPose pose, float column, float fan_cosine,
                             float fan_sine) {
  return {geometry.divergent ? geometry.source_to_axis_mm * fan_sine
                             : (column - geometry.axis_column) / geometry.column_scale,
          pose.x_at(fan_sine, fan_cosine), pose.y_at(fan_sine, fan_cosine)};
}

}  // namespace tomoloop
