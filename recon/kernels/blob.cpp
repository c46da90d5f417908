#include "recon/kernels/blob.hpp"

#include <algorithm>

namespace tomoloop {

BlobTables blob_tables() {
  BlobTables tables;
  const auto within = [](double distance) { return std::erf(distance / (kBlobSigma * std::numbers::sqrt2)); };
  for (int knot = 0; knot < kKnotFloats; ++knot) {
    const double distance = kBlobRadius * (2.0 * std::min(knot, kKnots - 1) / (kKnots - 1) - 1);
    tables.across[knot] = static_cast<float>(0.5 + 0.5 * within(distance) / within(kBlobRadius));
  }

  // The steps' own width adds 1/48 to the variance.
  const auto step = [](int n) {
    return std::exp(-std::pow(n / 2.0 + 0.25, 2) / (2 * (kBlobSigma * kBlobSigma - 1.0 / 48)));
  };
  const double total = step(0) + step(1) + step(2) + step(3);
  for (int n = 0; n < 4; ++n) tables.along[n] = static_cast<float>(step(n) / total);

  const double neighbour = std::exp(-1 / (2 * kBlobSigma * kBlobSigma));
  tables.at_neighbour = static_cast<float>(neighbour / (1 + 2 * neighbour));
  return tables;
}

}  // namespace tomoloop
