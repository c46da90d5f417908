#pragma once

#include "recon/streaming/slice_stage.hpp"

namespace tomoloop {

/// The slice stages that the scanner turns on, in order, for a SliceOutlet.
std::vector<SliceStageMaker> slice_stages(const Scanner& solved, Backend& backend);

/// How many final slices those stages hold back in all.
int64_t slice_stage_delay(const Scanner& solved);

}  // namespace tomoloop
