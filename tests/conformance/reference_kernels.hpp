#pragma once

#include <functional>

#include "recon/kernels/shells.hpp"

// The kernels in their plainest form: serial, in double, with branches, and straight from the scanner's geometry.

namespace tomoloop::test {

/// Where the ray through a point meets the upright detector.
struct Landing {
  double column = 0;
  double row = 0;
  double distance_mm = 1;  ///< From the source: in depth on a flat detector, in the plane on a curved one.
};

Landing land(const Scanner& scanner, Pose pose, double x_mm, double y_mm, double z_mm);

/// Voxel column i, j's own distance from the source over its shell's; 1 without shells. Its heights above the source
/// are stretched by this factor.
double shell_stretch(const Scanner& scanner, const Shells& shells, Pose pose, int i, int j);

/// Whether voxel column x, y lies inside the mask, if there is one.
bool is_reconstructed(const Scanner& scanner, int x, int y);

using Image = std::function<double(int column, int row)>;

double bilinear(const Image& image, double column, double row);

/// What FBP adds to the point from one filtered view.
double backprojected(const Scanner& scanner, Pose pose, const Image& view, double x_mm, double y_mm, double z_mm);

/// A weighted row, convolved with the scanner's filter, at any column on or off the detector.
double filtered(const Scanner& scanner, const Image& view, int column, int row);

}  // namespace tomoloop::test
