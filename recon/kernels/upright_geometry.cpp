#include "recon/kernels/upright_geometry.hpp"

namespace tomoloop {

UprightPose upright_pose(double angle_deg, double z_slices) {
  constexpr double kOutOfSight = 1e9;
  const auto [cosine, sine] = column_axis_at(angle_deg);
  const double z = std::fmin(std::fmax(z_slices, -kOutOfSight), kOutOfSight);
  return {static_cast<float>(cosine), static_cast<float>(sine), static_cast<float>(z)};
}

UprightGeometry upright_geometry(const Scanner& scanner, RowRange rows) {
  const Detector& detector = scanner.detector;
  const Volume& volume = scanner.volume;
  const auto [beam, sod, sdd] = scanner.geometry;
  const double center_row = detector.center_row - rows.first;
  return {
      .divergent = beam != Beam::parallel,
      .cone = beam == Beam::cone,
      .curved = scanner.curved(),
      .columns = detector.columns,
      .rows = rows.count,
      .source_to_axis_mm = static_cast<float>(sod),
      .axis_column = static_cast<float>(detector.axis_column),
      .center_row =
          static_cast<float>(scanner.trajectory.slice_direction() > 0 ? center_row : rows.count - 1 - center_row),
      .column_scale = static_cast<float>((beam != Beam::parallel ? sdd : 1) / detector.pixel_width_mm),
      .row_scale = static_cast<float>((beam == Beam::cone ? sdd : 1) * volume.slice_mm / detector.pixel_height_mm),
      .nx = volume.nx,
      .ny = volume.ny,
      .first_x_mm = static_cast<float>(volume.x_mm(0)),
      .first_y_mm = static_cast<float>(volume.y_mm(0)),
      .voxel_mm = static_cast<float>(volume.voxel_mm),
      .mask_radius_mm = volume.mask ? static_cast<float>(common_radius_mm(scanner)) : 1e15F,
  };
}

}  // namespace tomoloop
