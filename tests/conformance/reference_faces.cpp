#include "tests/conformance/reference_faces.hpp"

#include <algorithm>

#include "recon/kernels/posed/face_plan.hpp"

namespace tomoloop::test {
namespace {

/// Calls `visit` with each unit cell among `count` that a span overlaps, and the overlap.
template <class Visit>
void for_shared(double low, double high, int count, const Visit& visit) {
  for (int n = static_cast<int>(std::clamp<double>(low, 0, count)); n < count && n < high; ++n)
    visit(n, std::min(high, n + 1.0) - std::max(low, 1.0 * n));
}

/// Calls `visit` with a cell, a voxel and the share of the cell that the voxel covers in its plane.
template <class Visit>
void for_voxels_of_cells(const PosedPlan& plan, const FaceCells& cells, int slices, const Visit& visit) {
  const Vec3<int> sides = plan.sides(cells.axis, slices);
  for (int plane = cells.planes.first; plane < cells.planes.end; ++plane) {
    const Scaling across = cells.across.at(cells.distance_of(plane));
    const Scaling along = cells.along.at(cells.distance_of(plane));
    for (int cell = 0; cell < cells.across.count * cells.along.count; ++cell) {
      const std::div_t place = std::div(cell, cells.across.count);
      for_shared(across.edge(place.rem), across.edge(place.rem + 1), sides.x, [&](int a, double width) {
        for_shared(along.edge(place.quot), along.edge(place.quot + 1), sides.y, [&](int b, double height) {
          const auto [i, j, k] = cells.axis == Axis::y   ? std::array{a, plane, b}
                                 : cells.axis == Axis::x ? std::array{plane, a, b}
                                                         : std::array{b, a, plane};
          if (plan.grid.is_active(i, j))
            visit(cell, (k * plan.grid.ny + j) * plan.grid.nx + i, width * height / (across.step * along.step));
        });
      });
    }
  }
}

/// Calls `visit` with a cell, a pixel and the cell's weight in the pixel.
template <class Visit>
void for_pixels_of_cells(const PosedPlan& plan, const Face& face, const Visit& visit) {
  for (int pixel = 0; pixel < plan.layout.columns * plan.layout.rows; ++pixel) {
    const std::div_t place = std::div(pixel, plan.layout.columns);
    const Face::Box box = face.box(static_cast<float>(place.rem), static_cast<float>(place.quot));
    if (!(box.weight > 0)) continue;
    for_shared(box.left, box.right, face.cells.across.count, [&](int a, double width) {
      for_shared(box.bottom, box.top, face.cells.along.count, [&](int b, double height) {
        visit(b * face.cells.across.count + a, pixel, box.weight * width * height);
      });
    });
  }
}

}  // namespace

void add_posed_product(const PosedPlan& plan, const PixelRays<double>& rays, int slices, bool backward,
                       std::span<const float> values, std::span<double> sums) {
  for (int number = 0; number < kFacesOfAView; ++number) {
    const std::optional<Face> face = plan_face(plan, rays, number, slices, false);
    if (!face) continue;
    std::vector<double> image(face->cells.size());
    const auto fill = [&](int cell, int from, double weight) { image[cell] += weight * values[from]; };
    const auto read = [&](int cell, int to, double weight) { sums[to] += weight * image[cell]; };
    backward ? for_pixels_of_cells(plan, *face, fill) : for_voxels_of_cells(plan, face->cells, slices, fill);
    backward ? for_voxels_of_cells(plan, face->cells, slices, read) : for_pixels_of_cells(plan, *face, read);
  }
}

double sinc_at(std::span<const float> image, int columns, double column, double row, int reach) {
  const auto weight = [&](double x) {
    const double window = std::max(1 - x * x / (reach * reach), 0.0);
    return window * window * (x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x));
  };
  const auto rows = static_cast<int>(image.size()) / columns;
  double sum = 0;
  double weights = 0;
  for (auto j = static_cast<int>(row) - reach - 1; j <= row + reach; ++j) {
    for (auto i = static_cast<int>(column) - reach - 1; i <= column + reach; ++i) {
      const double share = weight(i - column) * weight(j - row);
      sum += share * image[std::clamp(j, 0, rows - 1) * columns + std::clamp(i, 0, columns - 1)];
      weights += share;
    }
  }
  return sum / weights;
}

}  // namespace tomoloop::test
