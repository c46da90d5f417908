#pragma once

#include <span>

#include "config/poses/view_geometry.hpp"
#include "config/scanner.hpp"

// The choice between resampling views onto the upright orbit and taking their poses as they are, and what follows from
// the second.
namespace tomoloop {

/// Why the general projector pair cannot serve this scanner, as a clause that can follow "but"; empty if it can.
std::string_view obstacle_to_free_poses(const Scanner& scanner) noexcept;

/// Whether the voxels are so much finer than the pixels that resampling would cost the detail of a flying focal spot.
bool outresolves_pixels(const Scanner& solved) noexcept;

/// What a scan's poses ask for.
struct PoseNeeds {
  double far_share = 0;   ///< Of the views, those that are not near the orbit.
  double spot_share = 0;  ///< Those whose focal spot has moved.
  double lean_deg = 0;
  double steep_share = 0;  ///< Those whose central ray is steep.
};

/// For the poses that a scan tells, or if there are none, for those that the scanner plans.
PoseNeeds pose_needs(const Scanner& scanner, std::span<const ViewGeometry> told);

/// The scanner with free poses, and with the settings that go with them. It leans by `lean_deg` or a little more,
/// which for a circular scan counts only if its poses are `planned`.
Scanner with_free_poses(Scanner scanner, double lean_deg, bool planned);

/// For an iterative method on free poses: the volume with a margin, so that it holds what else lies in the beam.
Scanner with_margin(Scanner solved);

/// The inverse of `with_margin`.
Scanner without_margin(Scanner scanner);

/// The radius that such a volume has to hold.
double crossed_radius_mm(const Scanner& solved);

}  // namespace tomoloop
