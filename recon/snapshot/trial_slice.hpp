#pragma once

#include "recon/snapshot/snapshot.hpp"

namespace tomoloop {

/// The scanner that reconstructs a sinogram's row by itself: a line detector on a
/// circle, and a slice of the same extent with at most `max_voxels` a side. A cone's row counts as a fan.
Scanner trial_scanner(const Scanner& scanner, const Sinogram& sinogram, int max_voxels);

/// Reconstructs the slice of a `trial_scanner` by FBP, in 1/mm, on the calling thread alone.
Image trial_slice(const Scanner& trial, const Sinogram& sinogram);

}  // namespace tomoloop
