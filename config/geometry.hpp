#pragma once

#include <array>

#include "config/scanner.hpp"

// Where the source, the detector and each ray are. docs/scanner-file.md defines the coordinates.

namespace tomoloop {

/// x, y and z in the object's frame.
using Vector3 = std::array<double, 3>;

/// Where the source and the detector stand during one view, in the object's frame and in mm. Pixel `column`, `row` lies
/// at `detector_center + u column_axis + v row_axis`, where u and v are its distances from the detector's middle. A
/// curved detector is this plane, wrapped round the source.
struct ViewGeometry {
  Vector3 source = {};  ///< In a parallel beam, the direction of the rays. In a fan beam, each row lifts it to itself.
  Vector3 detector_center = {};
  Vector3 column_axis = {};  ///< The unit vector from one column to the next.
  Vector3 row_axis = {};     ///< The unit vector from one row to the next.
};

/// Turns a gantry angle and a table position into a ViewGeometry. Nothing else makes one. The orbit is upright: the
/// source circles the z axis, and the rows are stacked along it. The corrector has undone any roll of the detector.
class Orbit {
 public:
  explicit Orbit(const Scanner& scanner);

  [[nodiscard]] ViewGeometry at(Pose pose) const noexcept;

  /// The unit vector eu, along which the columns count at this gantry angle.
  static Vector3 column_axis_at(double angle_deg) noexcept;

 private:
  Geometry geometry_;
  double center_u_mm_;  ///< From the axis column to the detector's middle.
  double center_v_mm_;  ///< From the centre row to the detector's middle.
};

/// A pixel's width, scaled to the rotation axis.
double pixel_width_at_axis_mm(const Scanner& scanner);

/// A pixel's height, scaled to the rotation axis.
double pixel_height_at_axis_mm(const Scanner& scanner);

/// The angle between the central ray and the ray to `column`; 0 in a parallel beam.
double fan_angle_rad(const Scanner& scanner, double column);

/// The fan angle of the ray that passes the axis at `offset_mm`; 0 in a parallel beam.
double fan_angle_at_offset_rad(const Scanner& scanner, double offset_mm);

/// How far from the axis the ray passes that meets the detector `columns` from the axis column.
double ray_offset_mm(const Scanner& scanner, double columns);

/// The inverse of `ray_offset_mm`: how many columns from the axis column that ray meets the detector, or would.
double ray_columns(const Scanner& scanner, double offset_mm);

/// The cosine of the angle between a pixel's ray and the plane of rotation.
double cone_cosine(const Scanner& scanner, int column, int row);

}  // namespace tomoloop
