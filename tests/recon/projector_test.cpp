#include <algorithm>
#include <numeric>

#include "recon/row_sum.hpp"
#include "recon/sirt.hpp"
#include "tests/recon/conformance.hpp"
#include "tests/recon/reference_kernels.hpp"

namespace tomoloop::test {
namespace {

/// A scanner's projector with all its views, on slices that start in mid-slab and wrap round their ring.
/// Rays are given and returned as [view][column][row].
class Rig {
 public:
  static constexpr int64_t kFirstSlice = 5 * kLanes + 3;

  Rig(Backend& backend, const std::string& settings)
      : scanner(scanner_with(settings, "recon.method=sirt recon.subsets=1")),
        plan(plan_projector(scanner)),
        slices{kFirstSlice, kFirstSlice + scanner.volume.nz},
        backend_(backend) {
    plan.most_slices = slices.in_slabs().count();
    projector = backend.make_projector(plan);
    projector->begin_scan();
    const Volume& grid = scanner.volume;
    for (int n = 0; n < scanner.trajectory.views; ++n) {
      const Pose pose = {scanner.trajectory.pose(n).angle_deg, (n - 3) * 0.7 * grid.slice_mm};
      poses.push_back(pose);
      measured.push_back(backend.allocate<float>(plan.measured_size(), Memory::device, "a test"));
      views.push_back(
          {kernel_pose(pose.angle_deg, (pose.z_mm - grid.first_slice_mm) / grid.slice_mm + kFirstSlice % kLanes),
           measured.back(), backend.allocate<float>(plan.rays_size(), Memory::device, "a test")});
    }
  }

  [[nodiscard]] size_t voxels() const { return scanner.volume.slice_voxels() * scanner.volume.nz; }
  [[nodiscard]] size_t view_rays() const { return static_cast<size_t>(plan.geometry.columns) * plan.rows.count; }
  [[nodiscard]] size_t rays() const { return view_rays() * views.size(); }
  [[nodiscard]] int slabs() const { return plan.most_slices / kLanes + 1; }

  void set_rays(const std::vector<float>& values) {
    std::vector<float> padded(plan.rays_size());
    for (size_t view = 0; view < views.size(); ++view) {
      for (size_t n = 0; n < view_rays(); ++n) padded[padded_index(n)] = values[view * view_rays() + n];
      backend_.upload(padded, views[view].rays);
    }
  }

  std::vector<float> get_rays() {
    std::vector<float> values;
    std::vector<float> padded(plan.rays_size());
    for (const RayView& view : views) {
      backend_.download(view.rays, padded);
      for (size_t n = 0; n < view_rays(); ++n) values.push_back(padded[padded_index(n)]);
    }
    return values;
  }

  /// The reference's A x, or with `transposed`, A^T x.
  [[nodiscard]] std::vector<float> times(const std::vector<float>& x, bool transposed) const {
    const Volume& grid = scanner.volume;
    std::vector<double> sums(transposed ? voxels() : rays());
    for (size_t view = 0; view < views.size(); ++view) {
      for (const Entry& entry :
           distance_driven(scanner, poses[view], grid.first_slice_mm, grid.slice_mm, slices.count())) {
        const int row = entry.row - plan.rows.first;
        if (row < 0 || row >= plan.rows.count) continue;
        const size_t ray = view * view_rays() + entry.column * plan.rows.count + row;
        sums[transposed ? entry.voxel : ray] += entry.weight * x[transposed ? ray : entry.voxel];
      }
    }
    return {sums.begin(), sums.end()};
  }

  Scanner scanner;
  ProjectorPlan plan;
  SliceRange slices;
  std::unique_ptr<ProjectorPair> projector;
  std::vector<Pose> poses;
  std::vector<float*> measured;
  std::vector<RayView> views;

 private:
  [[nodiscard]] size_t padded_index(size_t n) const {
    return n / plan.rows.count * plan.ray_stride() + 1 + n % plan.rows.count;
  }

  Backend& backend_;
};

double dot(const std::vector<float>& a, const std::vector<float>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

TEST_P(Conformance, ProjectorPairEqualsTheBranchedReferenceAndIsAdjoint) {
  for (const std::string& settings : awkward_scanners()) {
    SCOPED_TRACE(settings);
    Rig rig(backend(), settings);
    const Volume& grid = rig.scanner.volume;
    const std::vector<float> x = random_floats(rig.voxels(), 1, -0.5F);
    const std::vector<float> y = random_floats(rig.rays(), 2, -0.5F);
    rig.projector->forward(upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
    const std::vector<float> forward = rig.get_rays();
    EXPECT_LT(worst_relative_error(forward, rig.times(x, false)), 1e-4);

    const VolumeRing ring = upload_volume(grid, kLanes, rig.slabs(), 0, {});
    rig.set_rays(y);
    rig.projector->integrate(rig.views);
    rig.projector->back(rig.views, ring, rig.slices);
    const std::vector<float> back = download_volume(ring, rig.slices);
    EXPECT_LT(worst_relative_error(back, rig.times(y, true)), 1e-4);
    EXPECT_NEAR(dot(forward, y) / dot(x, back), 1, 1e-4);
    const std::vector<float> beyond = download_volume(ring, {rig.slices.end, Rig::kFirstSlice + rig.slabs() * kLanes});
    EXPECT_EQ(std::ranges::count(beyond, 0.F), std::ssize(beyond));
  }
}

TEST_P(Conformance, UpdateDividesByTheColumnSums) {
  for (const std::string& settings : awkward_scanners()) {
    SCOPED_TRACE(settings);
    Rig rig(backend(), settings);
    const std::vector<float> y = random_floats(rig.rays(), 2, -1);
    const std::vector<float> back = rig.times(y, true);
    const std::vector<float> sums = rig.times(std::vector<float>(rig.rays(), 1), true);
    std::vector<float> expected = random_floats(rig.voxels(), 1);
    const VolumeRing ring = upload_volume(rig.scanner.volume, kLanes, rig.slabs(), Rig::kFirstSlice, expected);
    const float least = rig.plan.least_column_sum;
    for (size_t n = 0; n < expected.size(); ++n) expected[n] += 0.7F * back[n] / std::max(sums[n], least);
    rig.set_rays(y);
    rig.projector->integrate(rig.views);
    rig.projector->update(rig.views, 0.7F, ring, rig.slices);
    EXPECT_LT(worst_relative_error(download_volume(ring, rig.slices), expected), 1e-3);
  }
}

TEST_P(Conformance, ResidualIsMeasuredMinusProjectedOverTheRowSum) {
  for (const std::string& settings : awkward_scanners()) {
    SCOPED_TRACE(settings);
    Rig rig(backend(), settings);
    const ProjectorPlan& plan = rig.plan;
    const std::vector<float> corrected = random_floats(rig.views.size() * plan.input.view_size(), 1);
    std::vector<float> expected = random_floats(rig.rays(), 2);
    rig.set_rays(expected);
    std::vector<float> differences;
    for (size_t n = 0; n < expected.size(); ++n) {
      const size_t view = n / rig.view_rays();
      const auto column = static_cast<int>(n % rig.view_rays() / plan.rows.count);
      const int row = plan.rows.first + static_cast<int>(n % plan.rows.count);
      const float angle = plan.fan_angles_rad[column];
      const float weight = inverse_row_sum(plan.geometry, plan.border_mm, rig.views[view].pose, column, std::cos(angle),
                                           std::sin(angle));
      const auto difference =
          static_cast<float>(corrected[view * plan.input.view_size() + row * plan.input.stride + column] *
                                 cone_cosine(rig.scanner, column, row) -
                             expected[n]);
      if (weight > 0) differences.push_back(difference);
      expected[n] = weight * difference;
    }
    rig.projector->keep(upload(corrected), rig.measured);
    rig.projector->weigh_residual(rig.views, 1);
    EXPECT_LT(worst_relative_error(rig.get_rays(), expected), 1e-4);
    EXPECT_NEAR(rig.projector->residual(1), std::sqrt(dot(differences, differences) / differences.size()), 1e-5);
    EXPECT_EQ(rig.projector->residual(0), 0);
  }
}

TEST_P(Conformance, ForwardProjectionFollowsExactLineIntegrals) {
  for (const char* detector : {"", kCurved}) {
    Rig rig(backend(), std::string(kCone) + " trajectory.step_deg=50 trajectory.views=7 " + detector);
    const Volume& grid = rig.scanner.volume;
    const Phantom phantom = make_phantom("ellipsoids", rig.scanner);
    std::vector<float> x(rig.voxels());
    for (int n = 0; n < 4 * std::ssize(x); ++n) {
      const std::array at = {n / 4 % grid.nx, n / 4 / grid.nx % grid.ny, n / 4 / grid.nx / grid.ny};
      const Vector3 point = {grid.x_mm(at[0]), grid.y_mm(at[1]),
                             grid.first_slice_mm + (at[2] + (n % 4 - 1.5) / 4) * grid.slice_mm};
      x[n / 4] += static_cast<float>(attenuation_at(phantom, point) / 4);
    }
    rig.projector->forward(upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
    std::vector<float> exact;
    std::vector<float> view(rig.scanner.detector.pixels());
    for (const Pose pose : rig.poses) {
      RayTracer(rig.scanner).trace(phantom, pose, view);
      for (int n = 0; n < std::ssize(view); ++n) {
        const int row = n % rig.plan.rows.count;
        const int column = n / rig.plan.rows.count;
        exact.push_back(view[row * rig.scanner.detector.columns + column] *
                        static_cast<float>(cone_cosine(rig.scanner, column, row)));
      }
    }
    EXPECT_LT(rms_difference(rig.get_rays(), exact) / std::ranges::max(exact), 0.025);
  }
}

TEST(RowSum, IsTheLengthOfTheRayInTheVolume) {
  const Scanner scanner = scanner_with(kCone, "volume.nx=40 volume.ny=60 volume.center_x_mm=9");
  const Volume& grid = scanner.volume;
  const Phantom box = {{Form::box, {9, 0, 0}, {20 * grid.voxel_mm, 30 * grid.voxel_mm, 1e3}, 1}};
  std::vector<float> lengths(scanner.detector.pixels());
  RayTracer(scanner).trace(box, {33, 0}, lengths);
  for (int column = 0; column < scanner.detector.columns; ++column) {
    const auto angle = static_cast<float>(fan_angle_rad(scanner, column));
    const float inverse = inverse_row_sum(kernel_geometry(scanner, {0, 1}), 0, kernel_pose(33, 0), column,
                                          std::cos(angle), std::sin(angle));
    EXPECT_NEAR(inverse > 0 ? 1 / inverse : 0, lengths[column] * cone_cosine(scanner, column, 0), 1e-3) << column;
  }
}

}  // namespace
}  // namespace tomoloop::test
