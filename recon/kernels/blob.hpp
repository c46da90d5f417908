#pragma once

#include "recon/kernels/layout.hpp"

// Bippus's blob: a Gaussian on each voxel's centre. Lengths are in voxels, and along z in slices.

namespace tomoloop {

constexpr double kBlobSigma = 0.53;
constexpr float kBlobRadius = 2;

/// The tables of its footprint. A pixel's weight is the share of the blob between the rays to its edges, across times
/// along z, and so follows the magnification.
struct BlobTables {
  /// The blob's share on one side of a line, at even steps from one rim to the other.
  float across[kKnotFloats] = {};

  /// Along z the blob is constant in each half slice, so that running sums serve. Its value 1/4, 3/4, 5/4 and 7/4 from
  /// the centre; they add up to 1.
  float along[4] = {};

  /// The blob's value at a neighbour's centre along one axis, scaled so that the three centres' values add up to 1.
  float at_neighbour = 0;
};

BlobTables blob_tables();

}  // namespace tomoloop
