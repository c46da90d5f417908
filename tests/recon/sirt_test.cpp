#include <gtest/gtest.h>

#include <algorithm>

#include "recon/iterative/sirt.hpp"
#include "recon/kernels/row_sum.hpp"
#include "tests/conformance/reference_models.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

/// Plain SIRT in double on one volume that holds the whole scan, cut to the first `slices` published ones.
std::vector<float> whole_volume_sirt(const Scanner& scanner, Messages messages, size_t slices) {
  constexpr int kPadding = 12;
  const Volume& grid = scanner.volume;
  const double step_mm = scanner.trajectory.slice_direction() * grid.slice_mm;
  const ProjectorPlan plan = plan_projector(scanner, Sirt::projector_load(scanner));
  const int columns = scanner.detector.columns;
  std::erase_if(messages, [](const Message& message) { return !message.is_view(); });
  std::vector<std::vector<Entry>> matrix;
  std::vector<double> x((slices + size_t{2} * kPadding) * grid.slice_voxels());
  std::vector<double> column_sums(x.size());
  for (int view = 0; view < std::ssize(messages); ++view) {
    matrix.push_back(
        system_matrix(scanner, scanner.trajectory.pose(view),
                      {grid.first_slice_mm - kPadding * step_mm, step_mm, static_cast<int>(slices) + 2 * kPadding}));
    for (const Entry& entry : matrix.back()) column_sums[entry.voxel] += entry.weight;
  }
  for (int pass = 0; pass < scanner.recon.iterations; ++pass) {
    std::vector<double> change(x.size());
    for (int view = 0; view < std::ssize(messages); ++view) {
      std::vector<double> rays(scanner.detector.pixels());
      for (const Entry& entry : matrix[view]) rays[entry.row * columns + entry.column] += entry.weight * x[entry.voxel];
      const UprightPose pose = upright_pose(scanner.trajectory.pose(view).angle_deg, 0);
      for (int n = 0; n < std::ssize(rays); ++n) {
        const auto angle = static_cast<float>(fan_angle_rad(scanner, n % columns));
        rays[n] = (messages[view].as<float>()[n] * cone_cosine(scanner, n % columns, n / columns) - rays[n]) *
                  inverse_row_sum(plan.geometry, plan.border_mm, pose, n % columns, std::cos(angle), std::sin(angle));
      }
      for (const Entry& entry : matrix[view])
        change[entry.voxel] += entry.weight * rays[entry.row * columns + entry.column];
    }
    const double minimum = plan.min_column_sum;
    for (size_t n = 0; n < x.size(); ++n)
      x[n] += scanner.recon.relaxation * change[n] / std::max(column_sums[n], minimum);
  }
  return {&x[kPadding * grid.slice_voxels()], &x[(kPadding + slices) * grid.slice_voxels()]};
}

TEST(HelicalSirt, WithOneSubsetEqualsWholeVolumeSirt) {
  for (const char* settings : {"", "trajectory.feed_mm_per_turn=-25 detector.center_row=2 detector.shape=flat"}) {
    const Scanner scanner = scanner_with(
        kTinyHelix, "recon.subsets=1 recon.iterations=3 recon.relaxation=1.5 trajectory.views=600", settings);
    const Messages messages = scan_of(scanner, "ellipsoids");
    const Result streamed = run_scan(scanner, messages);
    EXPECT_LT(worst_relative_error(streamed.voxels, whole_volume_sirt(scanner, messages, streamed.slices.size())),
              1e-4);
  }
}

TEST(HelicalSirt, OnMeasuredRaysComesCloseTo54PlainIterations) {
  const Scanner scanner = scanner_with(kHelix, "recon.rays=measured");
  const Errors errors = ellipsoid_errors(scanner);
  const Errors plain =
      ellipsoid_errors(scanner_with(kHelix, "recon.subsets=1 recon.iterations=54 recon.relaxation=1.9"));
  std::printf(
      "Error in %% of water, whole, away from edges and there in the worst slice: %.3f %.3f %.3f with subsets, "
      "%.3f %.3f %.3f plain\n",
      errors.whole, errors.away_from_edges, errors.worst_slice, plain.whole, plain.away_from_edges, plain.worst_slice);
  EXPECT_LE(scanner.recon.iterations, 4);
  EXPECT_LE(errors.whole, 1.03 * plain.whole);
  // Edges dominate that error. A schedule that leaves streaks or bands shows only away from them.
  EXPECT_LE(errors.away_from_edges, 1.15 * plain.away_from_edges);
  EXPECT_LE(errors.worst_slice, 1.15 * plain.worst_slice);
  EXPECT_LE(plain.away_from_edges, 0.81);
}

TEST(HelicalSirt, IsAccurateForEverySignOfRotationAndFeed) {
  for (const char* signs : {"trajectory.step_deg=-1.44", "trajectory.feed_mm_per_turn=-120",
                            "trajectory.step_deg=-1.44 trajectory.feed_mm_per_turn=-120 trajectory.start_z_mm=31"}) {
    EXPECT_LE(ellipsoid_errors(scanner_with(kHelix, signs)).away_from_edges, 0.5) << signs;
    EXPECT_LE(ellipsoid_errors(scanner_with(kHelix, signs, "recon.rays=measured")).away_from_edges, 1.2) << signs;
  }
}

class UniformRod : public testing::TestWithParam<std::tuple<double, const char*>> {};

TEST_P(UniformRod, IsFlatAcrossSlabSeamsAndHasTheValueOfWater) {
  const auto [pitch, method] = GetParam();
  const double feed_mm = pitch * 14 * 8 * 900 / 1500;
  const int views = static_cast<int>(250 * 400 / feed_mm);
  for (int signs = 0; signs < 4; ++signs) {
    const std::vector<double> values = rod_values(scanner_with(
        kHelix, method, "trajectory.views=" + std::to_string(views), signs % 2 == 0 ? "" : "trajectory.step_deg=-1.44",
        "trajectory.feed_mm_per_turn=" + std::to_string(signs < 2 ? feed_mm : -feed_mm)));
    ASSERT_GT(values.size(), 2 * kLanes);
    const auto [minimum, maximum] = std::ranges::minmax(values);
    EXPECT_LE(maximum - minimum, 0.002) << "signs " << signs;
    for (const double value : values) ASSERT_NEAR(value, 1, 0.0025);
  }
}

INSTANTIATE_TEST_SUITE_P(AtPitch, UniformRod,
                         testing::Combine(testing::Values(0.5, 1.0, 1.4, 1.8),
                                          testing::Values("recon.method=sirt", "recon.method=fbp")));

TEST(HelicalSirt, ServesALineDetector) {
  for (const char* beam : {"geometry.beam=cone", "geometry.beam=fan detector.pixel_height_mm=4.8",
                           "geometry.beam=parallel detector.pixel_width_mm=4.8"}) {
    const Scanner scanner = scanner_with(
        kHelix, beam, "detector.rows=1 trajectory.feed_mm_per_turn=4 trajectory.views=5000 volume.slice_mm=4.8");
    const std::vector<double> values = rod_values(scanner);
    ASSERT_GT(values.size(), 10);
    // The two slices at each end lean on neighbours that are scanned in part only: see docs/reconstruction.md.
    for (size_t n = 2; n + 2 < values.size(); ++n) EXPECT_NEAR(values[n], 1, 0.005) << beam << ", slice " << n;
  }
}

TEST(HelicalSirt, ReportsAFallingResidualForEachPass) {
  for (const char* settings : {"recon.init=zero", "recon.rays=measured"}) {
    const Scanner scanner = scanner_with(kTinyHelix, "recon.iterations=5", settings);
    const SolverReport report = run_scan(scanner, scan_of(scanner, "ellipsoids")).report.recon.solver;
    ASSERT_EQ(report.passes, 5);
    for (int pass = 1; pass < 5; ++pass)
      EXPECT_LT(report.norms[pass].residual, report.norms[pass - 1].residual) << settings;
    EXPECT_GT(report.norms[4].residual, 0);
  }
}

TEST(HelicalSirt, LeavesLostViewsOutAndMarksTheSlicesTheyTouch) {
  const Scanner scanner = scanner_with(kHelix);
  const Phantom phantom = make_phantom("ellipsoids", scanner);
  Messages messages = scan_of(scanner, phantom);
  lose_views(messages, [](uint64_t view) { return view == 600 || view == 601; });
  const Result result = run_scan(scanner, messages);
  EXPECT_EQ(result.report.views_missing(), 2);
  EXPECT_LE(errors_against(phantom, scanner, result).away_from_edges, 1.2);
  for (const SliceInfo& slice : result.slices) {
    const double distance_mm = std::abs(slice.z_mm - scanner.trajectory.pose(600).z_mm);
    if (distance_mm < 30 || distance_mm > 60) {
      EXPECT_EQ(slice.views_missing, distance_mm < 30 ? 2 : 0) << slice.z_mm;
    }
  }
}

TEST(HelicalSirt, SurvivesAGapLongerThanItsBuffers) {
  const Scanner scanner = scanner_with(kTinyHelix, "trajectory.views=1500");
  const Phantom rod = make_phantom("rod", scanner);
  Messages messages = scan_of(scanner, rod);
  lose_views(messages, [](uint64_t view) { return view >= 200 && view < 1200; });
  const Result result = run_scan(scanner, messages);
  ASSERT_EQ(std::ssize(result.slices), planned_slices(scanner));
  EXPECT_TRUE(all_finite(result));
  EXPECT_GT(result.slices[result.slices.size() / 2].views_missing, 0);
  EXPECT_NEAR(mean_in_disc(result, result.slices.size() - 6, 0, 0, 12), 1, 0.03);
}

TEST(HelicalSirt, FollowsATableThatStartsElsewhereThanPlanned) {
  const Scanner moved = scanner_with(kTinyHelix, "trajectory.start_z_mm=1e6");
  const Messages messages = scan_of(moved, "ellipsoids");
  const Result told = run_scan(scanner_with(kTinyHelix), messages);
  const Result planned = run_scan(moved, messages);
  EXPECT_LT(percent_difference(told, planned), 0.01);
  EXPECT_NEAR(told.slices.at(0).z_mm, planned.slices.at(0).z_mm, 1e-6);
}

TEST(HelicalSirt, DoesNotDriftOverAHundredTurns) {
  const std::vector<double> values =
      rod_values(scanner_with(kTinyHelix, "trajectory.views=6000 trajectory.feed_mm_per_turn=15"));
  ASSERT_GT(values.size(), 480);
  EXPECT_NEAR(values[470], values[20], 1e-4);  // a whole number of turns apart
}

TEST(CircularSirt, OnRebinnedRaysIsTruerThanOnMeasuredOnesWhereVoxelsAreCoarse) {
  const std::string coarse = std::string(kCone) + " recon.method=sirt volume.voxel_mm=2.2 volume.slice_mm=3";
  for (const char* settings :
       {"", "trajectory.step_deg=-1.5 trajectory.start_deg=33 trajectory.views=241 detector.shape=curved",
        "geometry.beam=fan detector.axis_column=20.3", "geometry.beam=parallel volume.voxel_mm=3.3"}) {
    const Scanner scanner = scanner_with(coarse, settings);
    ASSERT_TRUE(scanner.recon.rebinned());
    const Phantom phantom = make_phantom("ellipsoids", scanner);
    Messages messages = scan_of(scanner, phantom);
    lose_views(messages, [](uint64_t view) { return view == 0 || view == 100 || view == 239; });
    const Errors errors = errors_against(phantom, scanner, run_scan(scanner, messages));
    const Errors measured =
        errors_against(phantom, scanner, run_scan(scanner_with(coarse, settings, "recon.rays=measured"), messages));
    std::printf("Error in %% of water, whole and away from edges: %.2f %.2f rebinned, %.2f %.2f measured (%s)\n",
                errors.whole, errors.away_from_edges, measured.whole, measured.away_from_edges, settings);
    EXPECT_LE(errors.whole, 1.1 * measured.whole) << settings;
    EXPECT_LE(errors.worst_slice, 0.8 * measured.worst_slice) << settings;
  }
}

TEST(CircularSirt, AgreesWithFbpOnWaterAndIsAsAccurate) {
  for (const char* base : {kParallel, kCone}) {
    const Scanner fbp = scanner_with(base);
    const Scanner sirt = scanner_with(base, "recon.method=sirt recon.init=zero");
    EXPECT_NEAR(rod_values(fbp).at(10), 1, 0.0025);
    EXPECT_NEAR(rod_values(sirt).at(10), 1, 0.0025);
    EXPECT_LE(ellipsoid_errors(sirt).away_from_edges, ellipsoid_errors(fbp).away_from_edges);
  }
}

}  // namespace
}  // namespace tomoloop::test
