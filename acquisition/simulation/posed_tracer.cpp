#include "acquisition/simulation/posed_tracer.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

constexpr int kTileSide = 8;

struct Line {
  Vec3<double> point;
  Vec3<double> direction;  ///< A unit vector.
};

/// A solid, with the map to its own frame.
class PlacedSolid {
 public:
  PlacedSolid(const Solid& solid, double z_mm)
      : solid_(solid),
        center_{solid.center_mm[0], solid.center_mm[1], solid.center_mm[2] - z_mm},
        ex_(solid.to_unit({1, 0, 0})),
        ey_(solid.to_unit({0, 1, 0})) {}

  [[nodiscard]] double integral(const Line& line) const {
    return solid_.per_mm * solid_.chord(to_unit(line.point - center_), to_unit(line.direction));
  }

 private:
  [[nodiscard]] Vector3 to_unit(Vec3<double> v) const {
    return {v.x * ex_[0] + v.y * ey_[0], v.x * ex_[1] + v.y * ey_[1], v.z / solid_.half_size_mm[2]};
  }

  Solid solid_;
  Vec3<double> center_;
  Vector3 ex_;
  Vector3 ey_;
};

}  // namespace

void trace_posed(const Phantom& phantom, const Optics& optics, const ViewGeometry& view, double z_mm,
                 std::span<float> integrals) {
  const Detector& detector = optics.detector();
  const auto [beam, sod, sdd] = optics.geometry();
  const PixelRays<double> rays = optics.rays(view);
  const double cosine = std::cos(radians(detector.tilt_deg));
  const double sine = std::sin(radians(detector.tilt_deg));
  const auto line_at = [&](double column, double row) {
    const double u = (column - detector.axis_column) * detector.pixel_width_mm;
    const double v = (row - detector.center_row) * detector.pixel_height_mm;
    const Vec3<double> point =
        rays.grid.point(detector.axis_column + (u * cosine - v * sine) / detector.pixel_width_mm,
                        detector.center_row + (u * sine + v * cosine) / detector.pixel_height_mm);
    return Line{point, rays.field.direction(point - rays.grid.middle).unit()};
  };

  // A tile's rays stay this close to its middle one, and so miss a solid if that misses a box so much larger.
  const double tile_mm = kTileSide / 2.0 * std::hypot(detector.pixel_width_mm, detector.pixel_height_mm) *
                         (beam == Beam::parallel ? 1 : std::max(2 * sod / sdd, 1.0));
  std::vector<std::array<PlacedSolid, 2>> solids;
  for (const Solid& solid : phantom) {
    const auto [x, y, z] = solid.half_size_mm;
    const Solid bounds{Form::box, solid.center_mm, {x + tile_mm, y + tile_mm, z + tile_mm}, 1, solid.turn_deg};
    solids.push_back({PlacedSolid(solid, z_mm), PlacedSolid(bounds, z_mm)});
  }
  std::vector<const PlacedSolid*> met;
  for (int top = 0; top < detector.rows; top += kTileSide) {
    for (int left = 0; left < detector.columns; left += kTileSide) {
      const Line middle = line_at(left + (kTileSide - 1) / 2.0, top + (kTileSide - 1) / 2.0);
      met.clear();
      for (const auto& [solid, bounds] : solids) {
        if (bounds.integral(middle) > 0) met.push_back(&solid);
      }
      for (int row = top; row < std::min(top + kTileSide, detector.rows); ++row) {
        for (int column = left; column < std::min(left + kTileSide, detector.columns); ++column) {
          const Line line = met.empty() ? middle : line_at(column, row);
          double sum = 0;
          for (const PlacedSolid* solid : met) sum += solid->integral(line);
          integrals[static_cast<size_t>(row) * detector.columns + column] = static_cast<float>(sum);
        }
      }
    }
  }
}

}  // namespace tomoloop
