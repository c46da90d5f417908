#pragma once

#include "config/resolve.hpp"

namespace tomoloop {

/// The settings, with what the input's poses say of the scanner where the user has not: the beam, the distances, the
/// pixels' size, the axis and the trajectory. Where a scanner file could serve a stream of the same views, small
/// differences are left to the resampling, so that both give the same slices. Throws InputError.
Settings with_surveyed_poses(Settings settings, const InputFacts& input);

}  // namespace tomoloop
