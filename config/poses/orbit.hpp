#pragma once

#include "config/poses/pixel_rays.hpp"
#include "config/poses/view_geometry.hpp"
#include "config/scanner.hpp"

// The geometry of single views: as the scanner file plans it, and as a scan tells it.
namespace tomoloop {

/// A beam and a detector, without their pose.
class Optics {
 public:
  explicit Optics(const Scanner& scanner);

  [[nodiscard]] PixelRays<double> rays(const ViewGeometry& view) const noexcept;

  /// As `rays`, through a grid that is as far from the source as `near` is. Floats resolve that at any magnification.
  [[nodiscard]] PixelRays<double> rays_near(const ViewGeometry& view, Vec3<double> near) const noexcept;

  /// Whether the numbers are finite, the steps span a plane that faces the rays, and pixels have about their size.
  [[nodiscard]] bool is_sound(const ViewGeometry& view) const noexcept;

  /// The detector with the pixel of the axis column and centre row at `point`. The three axes are unit vectors there.
  [[nodiscard]] ViewGeometry mounted(Vec3<double> source, Vec3<double> point, Vec3<double> column_axis,
                                     Vec3<double> row_axis, Vec3<double> normal) const noexcept;

  /// The angle of that pixel's ray round an axis, and the z at which it comes nearest to the z axis.
  [[nodiscard]] Pose place_of(const ViewGeometry& view, OrbitAxis axis) const noexcept;

  /// How far that ray or the detector's rows lean out of the slices' plane, whichever is more.
  [[nodiscard]] double lean_deg(const ViewGeometry& view) const noexcept;

  /// Whether that ray rises or falls by over 10 degrees, as it does in laminography.
  [[nodiscard]] bool is_steep(const ViewGeometry& view) const noexcept;

  [[nodiscard]] const Detector& detector() const noexcept { return detector_; }
  [[nodiscard]] const Geometry& geometry() const noexcept { return geometry_; }

 private:
  Detector detector_;
  Geometry geometry_;
  double per_radius_mm_;  ///< 0 for a flat detector.
};

/// The geometry that the scanner file plans. z counts from the table position, and the detector has no roll, which the
/// corrector undoes.
class Orbit {
 public:
  explicit Orbit(const Scanner& scanner) : optics_(scanner), deviations_(scanner.deviations) {}

  /// The view's number says where a flying focal spot is.
  [[nodiscard]] ViewGeometry at(double angle_deg, int64_t view) const noexcept {
    return at(angle_deg, view, deviations_);
  }

  /// Without any deviation.
  [[nodiscard]] ViewGeometry upright(double angle_deg) const noexcept { return at(angle_deg, 0, {}); }

  [[nodiscard]] const Optics& optics() const noexcept { return optics_; }

 private:
  [[nodiscard]] ViewGeometry at(double angle_deg, int64_t view, const Deviations& deviations) const noexcept;

  Optics optics_;
  Deviations deviations_;
};

/// The geometry with its z counted from `z_mm`.
ViewGeometry lowered(ViewGeometry view, Beam beam, double z_mm) noexcept;

/// From the geometry of a frame as it is sent to that after the transpose and the flips.
ViewGeometry after_flips(ViewGeometry view, const Detector& detector) noexcept;

/// The inverse of `after_flips`.
ViewGeometry before_flips(ViewGeometry view, const Detector& detector) noexcept;

/// From the geometry after the flips to that of the view which the solver gets: without roll, cropped and binned.
ViewGeometry as_solved(const ViewGeometry& view, const Optics& optics, const Reshape& reshape) noexcept;

/// The inverse of `as_solved` for views that are neither cropped nor binned.
ViewGeometry with_roll(const ViewGeometry& view, const Optics& optics) noexcept;

}  // namespace tomoloop
