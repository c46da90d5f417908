#pragma once

#include "calibration/images.hpp"
#include "calibration/views.hpp"

// An upright, uniform cylinder, as the routines for scale, water and quality see it.

namespace tomoloop {

struct Circle {
  double x_mm = 0;
  double y_mm = 0;
  double radius_mm = 0;
};

/// A slice with its grid.
struct GridSlice {
  Volume grid;
  Image image;

  /// The moments of the voxels whose centres lie from `inner` to `outer` radii from the circle's centre.
  [[nodiscard]] Moments between(const Circle& circle, double inner, double outer) const;

  /// The moments of concentric annuli round the circle's centre, out to its radius.
  [[nodiscard]] std::vector<Moments> annuli(const Circle& circle, double width_mm) const;
};

/// The sinogram of the mean of so many rows round the source's plane, on the upright detector.
Sinogram central_sinogram(const Job& job, int rows);

/// The sinogram's slice by FBP, over the field of view. Voxels are a pixel wide, or coarser if that would take over
/// 1024.
GridSlice slice_of(const Job& job, const Sinogram& sinogram);

/// Throws UnfitData if the slice holds anything but one whole disc.
Circle find_cylinder(const Job& job, const GridSlice& slice);

/// How far a column's ray passes from a point, with a sign.
double ray_distance_mm(const Scanner& scanner, double angle_deg, double column, double x_mm, double y_mm);

}  // namespace tomoloop
