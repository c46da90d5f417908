#pragma once

#include <algorithm>

#include "recon/kernels/upright_geometry.hpp"

namespace tomoloop {

/// SIRT's R for one detector column: 1 over the length of its ray, in the plane, through the volume and a border round
/// it; 0 if the ray misses. The border keeps a ray that only grazes a corner from being given all to a few voxels.
constexpr float inverse_row_sum(const UprightGeometry& geometry, float border_mm, UprightPose pose, int column,
                                float fan_cosine, float fan_sine) {
  const auto [offset, dx, dy] = plane_ray(geometry, pose, static_cast<float>(column), fan_cosine, fan_sine);
  const float radius = geometry.mask_radius_mm + border_mm;
  if (offset * offset >= radius * radius) return 0;
  float leave = __builtin_sqrtf(radius * radius - offset * offset);
  float enter = -leave;
  const auto clip = [&](float origin, float direction, float first_mm, int count) {
    const float half = static_cast<float>(count) * geometry.voxel_mm / 2 + border_mm;
    const float center = first_mm + static_cast<float>(count - 1) * geometry.voxel_mm / 2;
    const float inverse = 1 / (direction * direction > 1e-12F ? direction : 1e-6F);
    const float a = (center - half - origin) * inverse;
    const float b = (center + half - origin) * inverse;
    enter = std::max(enter, std::min(a, b));
    leave = std::min(leave, std::max(a, b));
  };
  clip(offset * dy, dx, geometry.first_x_mm, geometry.nx);
  clip(-offset * dx, dy, geometry.first_y_mm, geometry.ny);
  return leave > enter ? 1 / std::max(leave - enter, 2 * border_mm) : 0;
}

}  // namespace tomoloop
