#include "config/geometry.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

double axis_scale(const Geometry& geometry) { return geometry.source_to_axis_mm / geometry.source_to_detector_mm; }

}  // namespace

std::array<double, 2> column_axis_at(double angle_deg) noexcept {
  const double angle = radians(std::fmod(angle_deg, 360));
  return {std::cos(angle), std::sin(angle)};
}

double pixel_width_at_axis_mm(const Scanner& scanner) {
  return scanner.detector.pixel_width_mm * (scanner.geometry.beam == Beam::parallel ? 1 : axis_scale(scanner.geometry));
}

double pixel_height_at_axis_mm(const Scanner& scanner) {
  return scanner.detector.pixel_height_mm * (scanner.geometry.beam == Beam::cone ? axis_scale(scanner.geometry) : 1);
}

double fan_angle_rad(const Scanner& scanner, double column) {
  if (scanner.geometry.beam == Beam::parallel) return 0;
  const double u_mm = (column - scanner.detector.axis_column) * scanner.detector.pixel_width_mm;
  const double ratio = u_mm / scanner.geometry.source_to_detector_mm;
  return scanner.curved() ? ratio : std::atan(ratio);
}

double cone_cosine(const Scanner& scanner, int column, int row) {
  if (scanner.geometry.beam != Beam::cone) return 1;
  const Detector& detector = scanner.detector;
  const double u = scanner.curved() ? 0 : (column - detector.axis_column) * detector.pixel_width_mm;
  const double v = (row - detector.center_row) * detector.pixel_height_mm;
  const double in_plane_squared =
      u * u + scanner.geometry.source_to_detector_mm * scanner.geometry.source_to_detector_mm;
  return std::sqrt(in_plane_squared / (in_plane_squared + v * v));
}

double fan_angle_at_offset_rad(const Scanner& scanner, double offset_mm) {
  if (scanner.geometry.beam == Beam::parallel) return 0;
  return std::asin(std::clamp(offset_mm / scanner.geometry.source_to_axis_mm, -0.99, 0.99));
}

double ray_offset_mm(const Scanner& scanner, double columns) {
  if (scanner.geometry.beam == Beam::parallel) return columns * scanner.detector.pixel_width_mm;
  return scanner.geometry.source_to_axis_mm * std::sin(fan_angle_rad(scanner, scanner.detector.axis_column + columns));
}

double ray_columns(const Scanner& scanner, double offset_mm) {
  if (scanner.geometry.beam == Beam::parallel) return offset_mm / scanner.detector.pixel_width_mm;
  const double angle = fan_angle_at_offset_rad(scanner, offset_mm);
  const double u_mm = scanner.geometry.source_to_detector_mm * (scanner.curved() ? angle : std::tan(angle));
  return u_mm / scanner.detector.pixel_width_mm;
}

}  // namespace tomoloop
