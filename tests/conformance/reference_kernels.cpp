#include "tests/conformance/reference_kernels.hpp"

#include <algorithm>

#include "recon/kernels/filter_plan.hpp"

namespace tomoloop::test {

Landing land(const Scanner& scanner, Pose pose, double x_mm, double y_mm, double z_mm) {
  const auto [beam, sod, sdd] = scanner.geometry;
  const double t = radians(pose.angle_deg);
  double u = x_mm * std::cos(t) + y_mm * std::sin(t);
  double v = z_mm - pose.z_mm;
  double distance = 1;
  if (beam != Beam::parallel) {
    const double depth = sod - x_mm * std::sin(t) + y_mm * std::cos(t);
    distance = scanner.curved() ? std::hypot(u, depth) : depth;
    u = scanner.curved() ? sdd * std::atan2(u, depth) : sdd * u / depth;
    if (beam == Beam::cone) v *= sdd / distance;
  }
  const Detector& detector = scanner.detector;
  return {detector.axis_column + u / detector.pixel_width_mm, detector.center_row + v / detector.pixel_height_mm,
          distance};
}

bool is_reconstructed(const Scanner& scanner, int x, int y) {
  const Volume& grid = scanner.volume;
  return !grid.mask || std::hypot(grid.x_mm(x), grid.y_mm(y)) <= common_radius_mm(scanner);
}

double bilinear(const Image& image, double column, double row) {
  const auto c = static_cast<int>(std::floor(column));
  const auto r = static_cast<int>(std::floor(row));
  return std::lerp(std::lerp(image(c, r), image(c + 1, r), column - c),
                   std::lerp(image(c, r + 1), image(c + 1, r + 1), column - c), row - r);
}

double shell_stretch(const Scanner& scanner, const Shells& shells, Pose pose, int i, int j) {
  if (!shells.in_use() || scanner.geometry.beam != Beam::cone) return 1;
  const Shells::Cut cut = shells.cut(upright_pose(pose.angle_deg, 0));
  return land(scanner, pose, scanner.volume.x_mm(i), scanner.volume.y_mm(j), 0).distance_mm /
         shells.distance_mm(static_cast<float>(scanner.geometry.source_to_axis_mm), cut, shells.number(cut, i, j));
}

double backprojected(const Scanner& scanner, Pose pose, const Image& view, double x_mm, double y_mm, double z_mm) {
  const Landing at = land(scanner, pose, x_mm, y_mm, z_mm);
  const double nearness =
      scanner.geometry.beam == Beam::parallel ? 1 : scanner.geometry.source_to_axis_mm / at.distance_mm;
  return nearness * nearness * bilinear(view, at.column, at.row);
}

double filtered(const Scanner& scanner, const Image& view, int column, int row) {
  double sum = 0;
  for (int from = 0; from < scanner.detector.columns; ++from) {
    double tap = filter_tap(scanner.recon.filter, column - from) / pixel_width_at_axis_mm(scanner);
    if (scanner.curved() && from != column) {
      const double angle = (column - from) * scanner.detector.pixel_width_mm / scanner.geometry.source_to_detector_mm;
      tap *= std::pow(angle / std::sin(angle), 2);
    }
    sum += tap * view(from, row) * std::cos(fan_angle_rad(scanner, from)) * cone_cosine(scanner, from, row);
  }
  return sum;
}

}  // namespace tomoloop::test
