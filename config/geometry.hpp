#pragma once

#include <array>

#include "config/scanner.hpp"

// Where each ray of the upright orbit is. docs/geometry.md defines the coordinates, and poses/ has all other geometry.

namespace tomoloop {

/// x, y and z in the object's frame.
using Vector3 = std::array<double, 3>;

/// The x and y of the unit vector eu, along which the columns count at this gantry angle.
std::array<double, 2> column_axis_at(double angle_deg) noexcept;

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
