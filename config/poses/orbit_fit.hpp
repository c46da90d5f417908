#pragma once

#include <optional>

#include "config/poses/orbit.hpp"

namespace tomoloop {

/// How a view compares with the upright orbit.
struct OrbitFit {
  Pose to_upright;          ///< Added to the view's pose, it gives the upright view whose source is nearest.
  bool is_ideal = true;     ///< The view is that one, and needs no resampling.
  bool is_near = true;      ///< Resampled, it is that one to within a quarter of a voxel.
  double shift_pixels = 0;  ///< How far the resampling moves a pixel.
  bool moves_spot = false;  ///< The source has left the orbit and the detector has not, as with a flying focal spot.
};

/// Resampling makes up exactly for any pose of the detector. A source that has moved along the orbit, or on a helix
/// along z, is that of another upright view. What is left of its move leaves a parallax, which has to be small.
class OrbitFitter {
 public:
  /// Takes a scanner as it is solved.
  explicit OrbitFitter(const Scanner& solved);

  /// The geometry's z counts from the table position.
  [[nodiscard]] OrbitFit fit(const ViewGeometry& view, double angle_deg) const noexcept;

  /// The pixels of the upright view at `angle_deg`, drawn in to the axis, where the resampling is exact.
  [[nodiscard]] Surface<double> upright_grid(double angle_deg) const noexcept;

  [[nodiscard]] const Orbit& orbit() const noexcept { return orbit_; }

 private:
  Orbit orbit_;
  double radius_mm_;  ///< Of what is both in the volume and in the field of view.
  double height_mm_;  ///< From the source's plane to the farthest row, at the axis.
  double voxel_mm_;
  double slice_mm_;
  double lift_mm_;  ///< How far a view may be moved along z.
};

/// The pose that a scan tells of a view, in the terms of the loop.
class ToldPoses {
 public:
  struct Placed {
    Pose pose;
    ViewGeometry geometry;  ///< As it is solved, with z counted from the table position.
  };

  explicit ToldPoses(const Scanner& scanner);

  /// Nothing if the pose is not finite or is degenerate. The angle and table position follow from the pose. Where they
  /// are those of `told` or of the plan but for rounding, they are these exactly.
  [[nodiscard]] std::optional<Placed> place(const ViewGeometry& as_sent, int64_t view, Pose told) const noexcept;

 private:
  Optics optics_;
  Reshape reshape_;
  Trajectory plan_;
  OrbitAxis axis_;
  double row_mm_;
};

}  // namespace tomoloop
