#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// Takes two small scans that use every kernel through `backend` and the CPU. Returns the larger RMS difference of
/// their slices, in % of the object's attenuation, or NaN. Throws if the back end fails.
double percent_off_the_cpu(Backend& backend);

}  // namespace tomoloop
