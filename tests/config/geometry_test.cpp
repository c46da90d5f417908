#include "config/geometry.hpp"

#include <gtest/gtest.h>

#include "acquisition/simulation/ray_tracer.hpp"
#include "tests/support/scanners.hpp"

namespace tomoloop::test {
namespace {

/// The simulator has formulas of its own. A bead of 0.2 mm shades a pixel fully only if it lies on that pixel's ray.
TEST(Orbit, GivesTheRaysAlongWhichTheSimulatorIntegrates) {
  for (const char* base : {kParallel, kCone}) {
    const Scanner scanner = scanner_with(base, "detector.axis_column=41.3 detector.center_row=7.6");
    const Detector& detector = scanner.detector;
    for (const auto& [pose, column, row] :
         {std::tuple{Pose{0, 0}, 10, 2}, {Pose{-77.7, 31}, 80, 19}, {Pose{1234, -5}, 47, 0}}) {
      const ViewGeometry view = Orbit(scanner).at(pose);
      const double u_mm = (column - (detector.columns - 1) / 2.0) * detector.pixel_width_mm;
      const double v_mm = (row - (detector.rows - 1) / 2.0) * detector.pixel_height_mm;
      Vector3 on_ray = {};
      for (int n = 0; n < 3; ++n) {
        const double pixel = view.detector_center[n] + u_mm * view.column_axis[n] + v_mm * view.row_axis[n];
        on_ray[n] = base == kParallel ? pixel - 20 * view.source[n] : std::lerp(view.source[n], pixel, 0.6);
      }
      std::vector<float> integrals(detector.pixels());
      RayTracer(scanner).trace({{Form::ellipsoid, on_ray, {0.1, 0.1, 0.1}, 1}}, pose, integrals);
      EXPECT_NEAR(integrals[row * detector.columns + column], 0.2, 1e-5) << pose.angle_deg;
    }
  }
}

TEST(RayColumns, UndoesRayOffset) {
  for (const char* base : {kParallel, kCone, kHelix}) {
    const Scanner scanner = scanner_with(base);
    for (const double columns : {-47.5, 0.0, 12.25})
      EXPECT_NEAR(ray_columns(scanner, ray_offset_mm(scanner, columns)), columns, 1e-9);
  }
}

}  // namespace
}  // namespace tomoloop::test
