#pragma once

#include <span>

#include "acquisition/simulation/phantom.hpp"
#include "config/poses/orbit.hpp"

namespace tomoloop {

/// Exact line integrals through a phantom, for a view of any pose whose z counts from the table position `z_mm`.
void trace_posed(const Phantom& phantom, const Optics& optics, const ViewGeometry& view, double z_mm,
                 std::span<float> integrals);

}  // namespace tomoloop
