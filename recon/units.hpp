#pragma once

#include <span>

#include "config/scanner.hpp"

namespace tomoloop {

/// Turns attenuation in 1/mm into the units that the volume asks for.
inline void to_output_units(const Volume& volume, std::span<float> voxels) noexcept {
  if (volume.units != Units::hounsfield) return;
  const auto scale = static_cast<float>(1000 / volume.water_per_mm);
  for (float& voxel : voxels) voxel = voxel * scale - 1000;
}

}  // namespace tomoloop
