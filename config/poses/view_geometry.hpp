#pragma once

#include "config/poses/vec3.hpp"

namespace tomoloop {

/// Where the source and the detector stand during one view, in mm. The manual calls this a pose, and files and the wire
/// hold its twelve numbers in this order. A curved detector touches the plane of the two steps at its middle.
struct ViewGeometry {
  Vec3<double> source;  ///< In a parallel beam, the direction of the rays. In a fan beam, its z does not count.
  Vec3<double> middle;  ///< The detector's middle.
  Vec3<double> column_step;
  Vec3<double> row_step;
};

constexpr int kPoseNumbers = 12;
static_assert(sizeof(ViewGeometry) == kPoseNumbers * sizeof(double));

}  // namespace tomoloop
