#pragma once

#include "recon/snapshot/glimpse.hpp"

namespace tomoloop {

/// The scanner that reconstructs a sinogram's row by itself: a line detector on a
/// circle, and a slice of the same extent with at most `most_voxels` a side. A cone's row counts as a fan.
Scanner trial_scanner(const Scanner& scanner, const Sinogram& sinogram, int most_voxels);

/// That slice by FBP, in 1/mm, on the calling thread alone.
Picture trial_slice(const Scanner& trial, const Sinogram& sinogram);

}  // namespace tomoloop
