#pragma once

#include <array>

#include "calibration/fit.hpp"
#include "calibration/routines.hpp"

// Where things of known shape are seen on the detector, view after view, and the geometry that explains it.

namespace tomoloop {

/// The middle of a bead, or of a rod within one row.
struct Sighting {
  Pose pose;
  double column = 0;
  double row = 0;
  int bead = 0;  ///< The bead's number, counted along z.
  int64_t view = 0;
};

/// The column and row on which a point of the object lands. In a fan or parallel beam, rows are as high as at the axis.
std::array<double, 2> land_point(const Scanner& scanner, Pose pose, const std::array<double, 3>& point_mm);

/// The middle of the one rod or wire in each row of some views, where there is one.
std::vector<Sighting> track_rod(const Job& job);

/// Leaves out the sightings whose residuals, of which each has `per_sighting`, are over five times the usual.
void drop_outliers(std::vector<Sighting>& sightings, std::span<const double> residuals, size_t per_sighting);

/// Fits a rod's track. The values are the axis column, the tilt, the rod's x and y at the scan's middle, and their
/// change for each mm of z.
Fit fit_rod(const Scanner& scanner, const std::vector<Sighting>& sightings, bool with_tilt);

}  // namespace tomoloop
