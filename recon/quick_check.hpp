#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// Reconstructs a few small scans, which together use every kernel, on `backend` and on the CPU. Returns the largest
/// RMS difference of their slices, in % of the object's attenuation, or NaN. Throws if the back end fails.
double percent_off_the_cpu(Backend& backend);

}  // namespace tomoloop
