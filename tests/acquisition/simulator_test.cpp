#include <gtest/gtest.h>

#include "tests/support/scans.hpp"

namespace tomoloop::test {
namespace {

/// Adds the phantom up in small steps along the ray that the scanner file's definitions give.
double marched(const Scanner& scanner, const Phantom& phantom, Pose pose, int column, int row) {
  const Detector& detector = scanner.detector;
  const auto [beam, sod, sdd] = scanner.geometry;
  const double u0 = (column - detector.axis_column) * detector.pixel_width_mm;
  const double v0 = (row - detector.center_row) * detector.pixel_height_mm;
  const double u = u0 * std::cos(radians(detector.tilt_deg)) - v0 * std::sin(radians(detector.tilt_deg));
  const double v = u0 * std::sin(radians(detector.tilt_deg)) + v0 * std::cos(radians(detector.tilt_deg));
  const Vector3 start = {beam == Beam::parallel ? u : 0, beam == Beam::parallel ? -400 : -sod,
                         beam == Beam::cone ? 0 : v};
  Vector3 along = scanner.curved() ? Vector3{sdd * std::sin(u / sdd), sdd * std::cos(u / sdd), 0} : Vector3{u, sdd, 0};
  if (beam == Beam::cone) along[2] = v;
  if (beam == Beam::parallel) along = {0, 1, 0};
  const double t = radians(pose.angle_deg);
  constexpr double kStepMm = 0.01;
  double sum = 0;
  for (int step = 30000; step < 50000; ++step) {
    const double s = step * kStepMm / std::hypot(along[0], along[1], along[2]);
    const Vector3 p = {start[0] + s * along[0], start[1] + s * along[1], start[2] + s * along[2]};
    sum += kStepMm * attenuation_at(phantom, {p[0] * std::cos(t) - p[1] * std::sin(t),
                                              p[0] * std::sin(t) + p[1] * std::cos(t), p[2] + pose.z_mm});
  }
  return sum;
}

TEST(RayTracer, AgreesWithMarchingAlongEachRay) {
  const auto names = phantom_names();
  size_t n = 0;
  for (const char* settings :
       {"", kCurved, kFan, "geometry.beam=parallel", "detector.tilt_deg=7 detector.axis_column=40"}) {
    const Scanner scanner = scanner_with(kCone, settings);
    const Phantom phantom = make_phantom(names[n++ % names.size()], scanner);
    const Pose pose = {33, 2.1};
    std::vector<float> view(scanner.detector.pixels());
    RayTracer(scanner).trace(phantom, pose, view);
    EXPECT_GT(view[10 * 96 + 48], 0.1);
    for (int pixel = 5; pixel < std::ssize(view); pixel += 151) {
      EXPECT_NEAR(view[pixel], marched(scanner, phantom, pose, pixel % 96, pixel / 96), 0.003)
          << settings << ' ' << pixel;
    }
  }
}

TEST(Simulator, GivesNoiseWhoseVarianceIsTheCount) {
  const Scanner scanner = scanner_with(kParallel, kCounts);
  double squares = 0;
  for (Message& message : scan_of(scanner, Phantom(), {.noise = true})) {
    for (size_t n = 0; message.is_view() && n < scanner.detector.pixels(); ++n)
      squares += std::pow(message.as<uint16_t>()[n] - 50100, 2);
  }
  EXPECT_NEAR(squares / 180 / static_cast<double>(scanner.detector.pixels()), 50000, 1500);
}

}  // namespace
}  // namespace tomoloop::test
