#include "tests/conformance/reference_kernels.hpp"

#include <algorithm>

#include "recon/filter_plan.hpp"

namespace tomoloop::test {
namespace {

/// Calls `visit` with each cell, of `count` that are centred on whole numbers, and the length of it that lies from `a`
/// to `b`.
template <class Visit>
void for_overlaps(double a, double b, int count, Visit visit) {
  const double low = std::min(a, b);
  const double high = std::max(a, b);
  for (int cell = std::max(0, static_cast<int>(std::floor(low))); cell < count && cell - 0.5 < high; ++cell) {
    const double overlap = std::min(high, cell + 0.5) - std::max(low, cell - 0.5);
    if (overlap > 0) visit(cell, overlap);
  }
}

}  // namespace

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

std::vector<Entry> distance_driven(const Scanner& scanner, Pose pose, double first_slice_mm, double step_mm,
                                   int slices) {
  const Volume& grid = scanner.volume;
  const double t = radians(pose.angle_deg);
  const double sod = scanner.geometry.source_to_axis_mm;
  const bool parallel = scanner.geometry.beam == Beam::parallel;
  std::vector<Entry> entries;
  for (int n = 0; n < grid.nx * grid.ny; ++n) {
    const int j = n / grid.nx;
    if (!is_reconstructed(scanner, n % grid.nx, j)) continue;
    const double x = grid.x_mm(n % grid.nx);
    const double y = grid.y_mm(j);
    const double dx = parallel ? -std::sin(t) : x - sod * std::sin(t);
    const double dy = parallel ? std::cos(t) : y + sod * std::cos(t);
    const double length_mm = grid.voxel_mm * std::hypot(dx, dy) / std::max(std::abs(dx), std::abs(dy));
    // The shadow of a segment across the voxel's middle, at the magnification there.
    constexpr double kNudge = 1e-6;
    const bool along_x = std::abs(dy) > std::abs(dx);
    const double middle = land(scanner, pose, x, y, 0).column;
    const double nudged = land(scanner, pose, x + (along_x ? kNudge : 0), y + (along_x ? 0 : kNudge), 0).column;
    const double half = (nudged - middle) / kNudge * grid.voxel_mm / 2;
    for (int k = 0; k < slices; ++k) {
      const auto edge = [&](double side) {
        return land(scanner, pose, x, y, first_slice_mm + (k + side) * step_mm).row;
      };
      for_overlaps(edge(-0.5), edge(0.5), scanner.detector.rows, [&](int row, double height) {
        for_overlaps(middle - half, middle + half, scanner.detector.columns, [&](int column, double width) {
          entries.push_back({column, row, k * grid.slice_voxels() + n, length_mm * width * height});
        });
      });
    }
  }
  return entries;
}

}  // namespace tomoloop::test
