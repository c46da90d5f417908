#pragma once

#include "recon/kernels/posed/face_kernels.hpp"

// The general projector pair and the resampling, as plain sums in doubles. Volumes are [z][y][x], views [row][column].

namespace tomoloop::test {

/// A x for one view's rays, or with `backward`, the transpose of A on `values`. It is added to `sums`.
void add_posed_product(const PosedPlan& plan, const PixelRays<double>& rays, int slices, bool backward,
                       std::span<const float> values, std::span<double> sums);

/// An image at a position, by a windowed sinc. Its edges are repeated.
double sinc_at(std::span<const float> image, int columns, double column, double row, int reach);

}  // namespace tomoloop::test
