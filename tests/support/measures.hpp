#pragma once

#include "tests/support/scans.hpp"

// Figures of merit. A NaN in the data, or no data at all, gives a NaN, which fails every comparison.

namespace tomoloop::test {

/// RMS errors against the phantom's mean in each voxel, in % of water.
struct Errors {
  double whole = 0;
  double away_from_edges = 0;  ///< Over the voxels that have only their own material within two voxels.
  double worst_slice = 0;      ///< `away_from_edges` of the slice in which it is largest.
};

/// The errors inside the circle that the scan covers, and within `radius_mm` of the axis.
Errors errors_against(const Phantom& phantom, const Scanner& scanner, const Result& result,
                      double radius_mm = HUGE_VAL);

/// The errors of a scanner's reconstruction of the ellipsoids.
Errors ellipsoid_errors(const Scanner& scanner, const Imperfections& imperfections = {}, double radius_mm = HUGE_VAL);

/// The value that a scanner gives the rod in each slice, over the true one.
std::vector<double> rod_values(const Scanner& scanner, const Imperfections& imperfections = {});

/// A slice's mean over a disc, in units of water.
double mean_in_disc(const Result& result, size_t slice, double x_mm, double y_mm, double radius_mm);

/// The centre of mass of all slices, in mm.
Vector3 centroid_mm(const Result& result);

double rms_difference(std::span<const float> a, std::span<const float> b);

/// The RMS difference, in % of water.
double percent_difference(const Result& a, const Result& b);

/// The largest difference, over the largest magnitude in `truth`.
double worst_relative_error(std::span<const float> values, std::span<const float> truth);

/// False if there is nothing to compare.
bool same_bits(const Result& a, const Result& b);
bool all_finite(const Result& result);

}  // namespace tomoloop::test
