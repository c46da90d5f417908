#pragma once

#include "calibration/tracks.hpp"

namespace tomoloop {

/// The beads of an upright column in up to so many views, each with its number. Throws UnfitData.
std::vector<Sighting> track_beads(const Job& job, int64_t views, Findings& findings);

}  // namespace tomoloop
