#include "recon/kernels/shells.hpp"

#include <gtest/gtest.h>

#include "recon/iterative/sirt.hpp"
#include "recon/kernels/filter_plan.hpp"
#include "recon/kernels/helix_plan.hpp"
#include "tests/conformance/reference_kernels.hpp"
#include "tests/support/scans.hpp"

namespace tomoloop::test {
namespace {

constexpr const char* kWideCone =
    "detector.columns=300 detector.rows=200 detector.center_row=80 geometry.beam=cone geometry.source_to_axis_mm=700 "
    "geometry.source_to_detector_mm=1000 trajectory.step_deg=1 trajectory.views=360 volume.nx=130 volume.ny=101 "
    "volume.nz=260 volume.voxel_mm=0.9 volume.slice_mm=0.6 volume.center_x_mm=7.3 volume.center_y_mm=-20.1 "
    "recon.axial_tolerance=0.5";

struct Shifts {
  double worst = 0;
  double worst_mean = 0;  ///< The largest mean shift of one voxel column over a turn.
};

/// By how many slices the shells move the ray through a voxel that lies `height(distance)` slices over the source.
template <class Height>
Shifts shifts_of(const Scanner& scanner, const Shells& shells, Height height) {
  constexpr int kViews = 500;
  Shifts shifts;
  for (int j = 0; j < scanner.volume.ny; j += 5) {
    for (int i = j % 3; i < scanner.volume.nx; i += 3) {
      double sum = 0;
      for (int view = 0; view < kViews; ++view) {
        const Pose pose = {360.0 * view / kViews, 0};
        const double distance = land(scanner, pose, scanner.volume.x_mm(i), scanner.volume.y_mm(j), 0).distance_mm;
        const double shift = height(distance) * (1 - 1 / shell_stretch(scanner, shells, pose, i, j));
        shifts.worst = std::abs(shift) <= shifts.worst ? shifts.worst : std::abs(shift);
        sum += shift;
      }
      shifts.worst_mean = std::max(shifts.worst_mean, std::abs(sum) / kViews);
    }
  }
  return shifts;
}

TEST(Shells, MoveNoRayByMoreThanTheToleranceAndNoneOnAverage) {
  for (const char* shape : {"", kCurved}) {
    const Scanner scanner = scanner_with(kWideCone, shape, "recon.method=sirt");
    const Shells shells = plan_projector(scanner, Sirt::projector_load(scanner)).shells;
    ASSERT_TRUE(shells.in_use());
    const RowRange rows = rows_in_use(scanner);
    const double outer_rows = rows.first + rows.count - 0.5 - 80;
    const Shifts shifts =
        shifts_of(scanner, shells, [&](double distance) { return outer_rows * distance / 1000 / 0.6; });
    EXPECT_LE(shifts.worst, 0.5) << shape;
    EXPECT_GT(shifts.worst, 0.4) << "thinner than they need be";
    EXPECT_LT(shifts.worst_mean, 0.07) << shape;
  }
}

TEST(Shells, GrowTowardTheSourcesPlaneWithinTheTolerance) {
  for (const char* shape : {"", kCurved}) {
    const Scanner scanner = scanner_with(kWideCone, shape);
    const Shells shells = plan_backprojector(scanner, plan_filter(scanner, false)).shells;
    const Shells middle = shells.for_layer(130, 150);
    EXPECT_GT(middle.thickness_mm, shells.thickness_mm);
    EXPECT_LE(shifts_of(scanner, middle, [](double /*distance*/) { return 191 - 150; }).worst, 0.5) << shape;
  }
}

TEST(Shells, AreLeftOutAtToleranceZeroAndWhereTheyWouldBeThin) {
  for (const char* tolerance : {"recon.axial_tolerance=0", "recon.axial_tolerance=0.05"}) {
    const Scanner scanner = scanner_with(kWideCone, "recon.method=sirt", tolerance);
    EXPECT_FALSE(plan_projector(scanner, Sirt::projector_load(scanner)).shells.in_use());
  }
  EXPECT_FALSE(plan_helix(scanner_with(kHelix, "recon.axial_tolerance=0")).helix.shells.in_use());
  EXPECT_TRUE(plan_helix(scanner_with(kHelix)).helix.shells.in_use());
}

}  // namespace
}  // namespace tomoloop::test
