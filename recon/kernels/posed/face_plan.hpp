#pragma once

#include <optional>

#include "recon/kernels/posed/face_kernels.hpp"

namespace tomoloop {

/// A cell's size in voxels. Larger cells blur the model, and the time goes with their number.
constexpr double kCellVoxels = 0.75;

/// The six faces that a view can have.
constexpr int kFacesOfAView = 6;

/// The most floats that an image takes.
size_t max_image_floats(const PosedPlan& plan);

/// Lays out one of a view's faces, for so many slices; nothing if none of its rays meets them. Its image reaches as far
/// as the detector does, or with `for_fbp`, the filtered view. Its offset and view are left to be filled in.
std::optional<Face> plan_face(const PosedPlan& plan, const PixelRays<double>& rays, int number, int slices,
                              bool for_fbp) noexcept;

}  // namespace tomoloop
