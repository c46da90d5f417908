#include <gtest/gtest.h>

#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

constexpr const char* kFbp = "recon.method=fbp";

/// The radius within which Tam and Danielsson's window fits a detector whose rows are centred.
double fully_sampled_radius_mm(const Scanner& scanner) {
  double fan_rad = 0;
  while (pitch(scanner) * (0.5 + fan_rad / std::numbers::pi) < std::cos(fan_rad)) fan_rad += 1e-4;
  return scanner.geometry.source_to_axis_mm * std::sin(fan_rad);
}

class HelicalFbpAccuracy : public testing::TestWithParam<std::string> {};

TEST_P(HelicalFbpAccuracy, IsWithinOnePercentOfWaterInsideTheFullySampledRadius) {
  const Scanner scanner = scanner_with(kHelix, kFbp, GetParam());
  const double radius_mm = fully_sampled_radius_mm(scanner);
  const Errors errors = ellipsoid_errors(scanner, {}, radius_mm);
  std::printf("Error in %% of water at pitch %.2f within %.0f mm, whole and away from edges: %.3f %.3f\n",
              pitch(scanner), radius_mm, errors.whole, errors.away_from_edges);
  EXPECT_GT(radius_mm, 130);
  EXPECT_LE(errors.away_from_edges, 1.0);
}

INSTANTIATE_TEST_SUITE_P(For, HelicalFbpAccuracy,
                         testing::Values("", "trajectory.step_deg=-1.44",
                                         "trajectory.feed_mm_per_turn=-120 detector.shape=flat",
                                         "trajectory.step_deg=-1.43 trajectory.feed_mm_per_turn=-120",
                                         "trajectory.feed_mm_per_turn=94 trajectory.views=1600",
                                         "trajectory.feed_mm_per_turn=67 trajectory.views=2250",
                                         "trajectory.feed_mm_per_turn=20 trajectory.views=7500",
                                         "geometry.beam=fan detector.pixel_height_mm=4.8 "
                                         "trajectory.feed_mm_per_turn=94 trajectory.views=1600"));

TEST(HelicalFbp, PutsABeadAtItsCoordinates) {
  const Vector3 center = {90, -50, 200};
  for (const char* settings :
       {"", "trajectory.step_deg=-1.44 trajectory.start_deg=77 detector.shape=flat detector.center_row=4",
        "trajectory.feed_mm_per_turn=-100 trajectory.start_z_mm=400 detector.axis_column=91.2",
        "geometry.beam=parallel detector.pixel_width_mm=4.8 detector.pixel_height_mm=6 volume.center_x_mm=30"}) {
    const Scanner scanner = scanner_with(kHelix, kFbp, "trajectory.views=900", settings);
    const Vector3 found =
        centroid_mm(run_scan(scanner, scan_of(scanner, {{Form::ellipsoid, center, {30, 30, 30}, kWaterPerMm}})));
    for (int axis = 0; axis < 3; ++axis)
      EXPECT_NEAR(found[axis], center[axis], 0.1 * scanner.volume.voxel_mm) << settings;
  }
}

TEST(HelicalFbp, GivesWaterTheValueThatCircularFbpAndSirtDo) {
  const auto water = [](const char* settings) {
    return rod_values(scanner_with(kHelix, "trajectory.views=750", settings)).at(4);
  };
  const double helical = water(kFbp);
  EXPECT_NEAR(helical, 1, 0.0025);
  EXPECT_NEAR(water("recon.method=sirt"), helical, 0.005);
  EXPECT_NEAR(water("trajectory.feed_mm_per_turn=0 trajectory.views=250"), helical, 0.005);
}

TEST(HelicalFbp, UsesTheWholeDoseInThickSlices) {
  const auto noise = [](const char* slices) {
    const Scanner scanner = scanner_with(kHelix, kFbp, kCounts, "trajectory.views=750", slices);
    return percent_difference(run_scan(scanner, scan_of(scanner, "rod", {.noise = true})),
                              run_scan(scanner, scan_of(scanner, "rod", {.noise = true, .seed = 2})));
  };
  EXPECT_LT(noise("volume.slice_mm=19.2"), 0.7 * noise("volume.slice_mm=4.8"));
}

TEST(HelicalFbp, BridgesLostViewsAndSurvivesALongGap) {
  const Scanner scanner = scanner_with(kTinyHelix, kFbp, "trajectory.views=1500");
  Messages messages = scan_of(scanner, "rod");
  lose_views(messages, [](uint64_t view) { return view % 17 == 3 || (view >= 400 && view < 1000); });
  const Result result = run_scan(scanner, messages);
  ASSERT_EQ(std::ssize(result.slices), planned_slices(scanner));
  EXPECT_TRUE(all_finite(result));
  for (const size_t slice : {size_t{5}, result.slices.size() - 6}) {
    EXPECT_GT(result.slices[slice].views_missing, 0);
    EXPECT_NEAR(mean_in_disc(result, slice, 0, 0, 12), 1, 0.01);
  }
}

}  // namespace
}  // namespace tomoloop::test
