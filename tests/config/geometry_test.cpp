#include "config/geometry.hpp"

#include <gtest/gtest.h>

#include "acquisition/simulation/posed_tracer.hpp"
#include "acquisition/simulation/ray_tracer.hpp"
#include "config/poses/orbit.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

/// The simulator has formulas of its own. A bead of 0.2 mm shades a pixel fully only if it lies on that pixel's ray.
TEST(Orbit, GivesTheRaysAlongWhichTheSimulatorIntegrates) {
  for (const char* base : {kParallel, kCone}) {
    const Scanner scanner = scanner_with(base, "detector.axis_column=41.3 detector.center_row=7.6");
    const Detector& detector = scanner.detector;
    for (const auto& [pose, column, row] :
         {std::tuple{Pose{0, 0}, 10, 2}, {Pose{-77.7, 31}, 80, 19}, {Pose{1234, -5}, 47, 0}}) {
      const Orbit orbit(scanner);
      const PixelRays<double> rays = orbit.optics().rays(orbit.at(pose.angle_deg, 0));
      const Vec3<double> point =
          rays.grid.point(column, row) - rays.direction(column, row) * (base == kParallel ? 20 : 200);
      const Vector3 on_ray = {point.x, point.y, point.z + pose.z_mm};
      std::vector<float> integrals(detector.pixels());
      RayTracer(scanner).trace({{Form::ellipsoid, on_ray, {0.1, 0.1, 0.1}, 1}}, pose, integrals);
      EXPECT_NEAR(integrals[row * detector.columns + column], 0.2, 1e-5) << pose.angle_deg;
    }
  }
}

TEST(Orbit, GivesTheUprightTracersIntegralsWithRollAndOnAnyDetector) {
  for (const char* beam : {"geometry.beam=parallel", "", kFan, kCurved}) {
    const Scanner scanner =
        scanner_with(kCone, "detector.axis_column=41.3 detector.center_row=7.6 detector.tilt_deg=3", beam);
    const Phantom phantom = make_phantom("bag", scanner);
    const Orbit orbit(scanner);
    std::vector<float> upright(scanner.detector.pixels());
    std::vector<float> posed(upright.size());
    RayTracer(scanner).trace(phantom, {-77.7, 3}, upright);
    trace_posed(phantom, orbit.optics(), orbit.at(-77.7, 0), 3, posed);
    EXPECT_LT(worst_relative_error(posed, upright), 1e-5) << beam;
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
