#include <gtest/gtest.h>

#include <algorithm>

#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

/// Fine enough for the aliasing of sharp edges, and with a cone narrow enough for FDK's approximation.
constexpr const char* kFine =
    "detector.columns=256 detector.pixel_width_mm=0.75 geometry.source_to_axis_mm=1000 "
    "geometry.source_to_detector_mm=1500";

/// The middle slice's value in a rod of water, in units of water.
double water_level(const Scanner& scanner, const std::function<bool(uint64_t)>& is_lost = nullptr) {
  // The edge response of blobs rings for three voxels, and the coarsest rod has a radius of under seven.
  const double share = scanner.recon.projector == Projector::blob ? 0.5 : 0.7;
  const Phantom rod = make_phantom("rod", scanner);
  Messages messages = scan_of(scanner, rod);
  if (is_lost) lose_views(messages, is_lost);
  const Result result = run_scan(scanner, messages);
  return mean_in_disc(result, result.slices.size() / 2, rod[0].center_mm[0], rod[0].center_mm[1],
                      share * rod[0].half_size_mm[0]) *
         kWaterPerMm / rod[0].per_mm;
}

Result of_ellipsoids(const Scanner& scanner) { return run_scan(scanner, scan_of(scanner, "ellipsoids")); }

class FbpAccuracy : public testing::TestWithParam<std::string> {};

TEST_P(FbpAccuracy, IsWithinOnePercentOfWaterAwayFromEdges) {
  const Errors errors =
      ellipsoid_errors(scanner_with(kCone, kFine, "trajectory.step_deg=0.6 trajectory.views=600", GetParam()));
  std::printf("Error in %% of water, away from edges: %.3f (%s)\n", errors.away_from_edges, GetParam().c_str());
  EXPECT_LE(errors.away_from_edges, 1.0);
}

INSTANTIATE_TEST_SUITE_P(
    For, FbpAccuracy,
    testing::Values("geometry.beam=parallel trajectory.step_deg=0.3", "geometry.beam=parallel", "geometry.beam=fan",
                    "geometry.beam=fan detector.shape=curved", "geometry.beam=cone", "detector.shape=curved",
                    "recon.filter=shepp-logan", "recon.filter=hamming", "recon.filter=hann", "recon.filter=cosine",
                    "geometry.beam=fan geometry.source_to_axis_mm=200 geometry.source_to_detector_mm=300 "
                    "trajectory.step_deg=0.37 trajectory.start_deg=250",
                    "geometry.beam=fan geometry.source_to_axis_mm=200 geometry.source_to_detector_mm=300 "
                    "detector.shape=curved trajectory.step_deg=-0.45",
                    "trajectory.step_deg=0.7",
                    "detector.axis_column=123.3 detector.center_row=7 trajectory.start_z_mm=12",
                    "detector.tilt_deg=1.5 detector.rows=26 volume.nz=20", "volume.mask=true",
                    "detector.transpose=true detector.flip_rows=true", "detector.signal=transmission"));

TEST(Fbp, PutsABeadAtItsCoordinates) {
  const Vector3 center = {21, -13, 5};
  for (const char* settings :
       {"", kFan, kCurved, "geometry.beam=parallel", "trajectory.step_deg=-1.5 trajectory.start_deg=77",
        "volume.center_x_mm=10 volume.center_y_mm=-7 volume.nx=41 volume.ny=30", "detector.tilt_deg=-4"}) {
    const Scanner scanner = scanner_with(kCone, settings);
    const Vector3 found =
        centroid_mm(run_scan(scanner, scan_of(scanner, {{Form::ellipsoid, center, {7, 7, 7}, kWaterPerMm}})));
    for (int axis = 0; axis < 3; ++axis) EXPECT_NEAR(found[axis], center[axis], 0.15) << settings;
  }
}

TEST(Fbp, CentresACentredDiscAtEvenAndOddWidths) {
  for (const char* width : {"detector.columns=63", "detector.columns=64", "detector.columns=63 volume.nx=40"}) {
    const Scanner scanner = scanner_with(kParallel, width);
    const Vector3 found =
        centroid_mm(run_scan(scanner, scan_of(scanner, {{Form::cylinder_z, {}, {25, 25, 99}, kWaterPerMm}})));
    EXPECT_LT(std::hypot(found[0], found[1]), 0.05 * scanner.volume.voxel_mm) << width;
  }
}

TEST(Fbp, ARepeatedLastAngleChangesNothing) {
  for (const auto& [base, views] : {std::pair{kParallel, "trajectory.views=181"}, {kCone, "trajectory.views=241"}}) {
    EXPECT_LT(percent_difference(of_ellipsoids(scanner_with(base)), of_ellipsoids(scanner_with(base, views))), 0.001);
  }
}

TEST(Fbp, KeepsTheGreyLevelOverAnyRangeAndWithLostViews) {
  for (const uint64_t views : {180, 270, 360, 500, 720}) {
    const Scanner scanner = scanner_with(kParallel, "trajectory.views=" + std::to_string(views));
    EXPECT_NEAR(water_level(scanner), 1, 0.003) << views;
    EXPECT_NEAR(water_level(scanner, [&](uint64_t view) { return view % 21 == 0 || view == views - 1; }), 1, 0.003)
        << views;
  }
}

/// The error of a short cone scan with wobbling angles, in the middle of a tall object. Hann's window keeps the
/// aliasing of its long edges out of the figure.
double uneven_short_scan_error(const char* angles) {
  const Scanner scanner = scanner_with(kCone, kFine, "trajectory.views=540 recon.filter=hann", angles);
  const Phantom phantom = make_phantom("ellipsoids", scanner_with(kCone, kFine, "volume.nz=64"));
  Messages messages = scan_of(scanner, phantom);
  const RayTracer tracer(scanner);
  for (Message& message : messages) {
    if (!message.is_view()) continue;
    const double wobble = 8 * std::sin(static_cast<double>(message.header.frame) * 4 * std::numbers::pi / 539);
    message.header.angle_deg = std::fmod(message.header.angle_deg + wobble + 360, 360);
    tracer.trace(phantom, {message.header.angle_deg, 0}, {message.as<float>(), scanner.detector.pixels()});
  }
  return errors_against(phantom, scanner, run_scan(scanner, messages)).away_from_edges;
}

TEST(Fbp, TakesUnevenAnglesThatRiseOrFallThrough360) {
  EXPECT_LE(uneven_short_scan_error("trajectory.step_deg=0.4 trajectory.start_deg=250"), 1.0);
  EXPECT_LE(uneven_short_scan_error("trajectory.step_deg=-0.4 trajectory.start_deg=80"), 1.0);
}

TEST(Fbp, WarnsOfTooShortAConeScanAndStaysFinite) {
  const Scanner scanner = scanner_with(kCone, "trajectory.views=110");
  ASSERT_EQ(scanner.warnings.size(), 1);
  EXPECT_NE(scanner.warnings[0].find("180 plus the fan angle"), std::string::npos);
  EXPECT_TRUE(all_finite(of_ellipsoids(scanner)));
}

TEST(Fbp, LeavesNoRingOrHoleWithTheAxisFarOffCentre) {
  for (const char* beam : {"geometry.beam=parallel", kFan}) {
    for (const char* axis : {"detector.axis_column=47.5", "detector.axis_column=9.1", "detector.axis_column=181.9"}) {
      const Scanner scanner = scanner_with(kCone, "detector.columns=192 detector.pixel_width_mm=1", beam, axis,
                                           "detector.rows=1 trajectory.step_deg=0.5 trajectory.views=720");
      const Result result = run_scan(scanner, scan_of(scanner, "rod"));
      const double radius_mm = 0.45 * field_radius_mm(scanner);
      for (double x_mm = -radius_mm; x_mm < radius_mm; x_mm += 1.5) {
        ASSERT_NEAR(mean_in_disc(result, 0, x_mm, 0, 1.5), 1, 0.01) << beam << ' ' << axis << " at " << x_mm;
      }
    }
  }
}

class VoxelSize : public testing::TestWithParam<const char*> {};

TEST_P(VoxelSize, DoesNotChangeTheAttenuation) {
  for (const double ratio : {0.25, 0.6, 2.0, 4.0}) {
    const Scanner scanner = scanner_with(
        kCone, GetParam(), "detector.rows=12 detector.pixel_height_mm=2 trajectory.step_deg=3 trajectory.views=120",
        "volume.voxel_mm=" + std::to_string(ratio * 4 / 3), "volume.slice_mm=" + std::to_string(ratio * 4 / 3),
        ratio < 1 ? "volume.nz=9 detector.columns=48" : "volume.nz=3");
    EXPECT_NEAR(water_level(scanner), 1, 0.005) << ratio;
  }
}

INSTANTIATE_TEST_SUITE_P(For, VoxelSize,
                         testing::Values("recon.method=fbp", "recon.method=sirt",
                                         "recon.method=sirt recon.projector=joseph",
                                         "recon.method=sirt recon.projector=siddon",
                                         "recon.method=sirt recon.projector=blob"));

TEST(Fbp, TakesAnyWidthOneRowAndSeventyThousandViews) {
  for (const char* settings : {"detector.columns=15", "detector.columns=17", "detector.columns=545",
                               "detector.columns=4100 volume.voxel_mm=100",
                               "detector.columns=31 trajectory.views=70000 trajectory.step_deg=0.005142857142857143"}) {
    EXPECT_NEAR(water_level(scanner_with(kParallel, "detector.rows=1", settings)), 1, 0.02) << settings;
  }
  EXPECT_TRUE(all_finite(of_ellipsoids(scanner_with(kParallel, "detector.columns=1"))));
}

TEST(Fbp, ReportsALostViewWithoutShiftingTheOthers) {
  const Scanner scanner = scanner_with(kCone);
  Messages messages = scan_of(scanner, "ellipsoids");
  lose_views(messages, [](uint64_t view) { return view == 50; });
  const Result result = run_scan(scanner, messages);
  EXPECT_FALSE(result.report.complete());
  EXPECT_EQ(result.slices.at(0).views_missing, 1);
  EXPECT_LT(percent_difference(result, of_ellipsoids(scanner)), 0.3);
}

TEST(Fbp, WritesZeroOutsideTheMaskAlone) {
  const Result whole = of_ellipsoids(scanner_with(kCone));
  const Result masked = of_ellipsoids(scanner_with(kCone, "volume.mask=true"));
  EXPECT_NE(whole.at(2, 2, 10), 0);
  EXPECT_EQ(masked.at(2, 2, 10), 0);
  EXPECT_NEAR(masked.at(40, 50, 10), whole.at(40, 50, 10), 1e-6);
}

}  // namespace
}  // namespace tomoloop::test
