#include <algorithm>
#include <numeric>

#include "recon/row_sum.hpp"
#include "recon/sirt.hpp"
#include "tests/conformance/reference_kernels.hpp"
#include "tests/conformance/suite.hpp"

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
      const Pose pose = {scanner.trajectory.pose(n).angle_deg, (n % 7 - 3) * 0.7 * grid.slice_mm};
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

void projector_pair_equals_its_reference_and_is_adjoint(Trial& trial) {
  for (const std::string& settings : awkward_scanners()) {
    trial.begin(settings);
    Rig rig(trial.backend(), settings);
    const Volume& grid = rig.scanner.volume;
    const std::vector<float> x = random_floats(rig.voxels(), 1, -0.5F);
    const std::vector<float> y = random_floats(rig.rays(), 2, -0.5F);
    rig.projector->forward(trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
    const std::vector<float> forward = rig.get_rays();
    trial.expect_at_most(worst_relative_error(forward, rig.times(x, false)), 1e-4, "the forward error");

    const VolumeRing ring = trial.upload_volume(grid, kLanes, rig.slabs(), 0, {});
    rig.set_rays(y);
    rig.projector->integrate(rig.views);
    rig.projector->back(rig.views, ring, rig.slices);
    const std::vector<float> back = trial.download_volume(ring, rig.slices);
    trial.expect_at_most(worst_relative_error(back, rig.times(y, true)), 1e-4, "the backward error");
    trial.expect_at_most(std::abs(dot(forward, y) / dot(x, back) - 1), 1e-4, "the adjoint error");
    const std::vector<float> beyond =
        trial.download_volume(ring, {rig.slices.end, Rig::kFirstSlice + rig.slabs() * kLanes});
    trial.expect(std::ranges::count(beyond, 0.F) == std::ssize(beyond), "untouched slices beyond the range");
  }
}

void update_divides_by_the_column_sums(Trial& trial) {
  std::vector<std::string> scanners = awkward_scanners();
  scanners.push_back(scanners.front() +
                     " trajectory.views=200 trajectory.step_deg=1.7 volume.nx=6");  // for several launches on a GPU
  for (const std::string& settings : scanners) {
    trial.begin(settings);
    Rig rig(trial.backend(), settings);
    const std::vector<float> y = random_floats(rig.rays(), 2, -1);
    const std::vector<float> back = rig.times(y, true);
    const std::vector<float> sums = rig.times(std::vector<float>(rig.rays(), 1), true);
    std::vector<float> expected = random_floats(rig.voxels(), 1);
    const VolumeRing ring = trial.upload_volume(rig.scanner.volume, kLanes, rig.slabs(), Rig::kFirstSlice, expected);
    const float least = rig.plan.least_column_sum;
    for (size_t n = 0; n < expected.size(); ++n) expected[n] += 0.7F * back[n] / std::max(sums[n], least);
    rig.set_rays(y);
    rig.projector->integrate(rig.views);
    rig.projector->update(rig.views, 0.7F, ring, rig.slices);
    trial.expect_at_most(worst_relative_error(trial.download_volume(ring, rig.slices), expected), 1e-3,
                         "the volume's error");
  }
}

void residual_is_measured_minus_projected_over_the_row_sum(Trial& trial) {
  for (const std::string& settings : awkward_scanners()) {
    trial.begin(settings);
    Rig rig(trial.backend(), settings);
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
    rig.projector->keep(trial.upload(corrected), rig.measured);
    rig.projector->weigh_residual(rig.views, 1);
    trial.expect_at_most(worst_relative_error(rig.get_rays(), expected), 1e-4, "the weighted rays' error");
    trial.expect_at_most(
        std::abs(rig.projector->residual(1) - std::sqrt(dot(differences, differences) / differences.size())), 1e-5,
        "the residual's error");
    trial.expect(rig.projector->residual(0) == 0, "no residual in other passes");
  }
}

void forward_projection_follows_exact_line_integrals(Trial& trial) {
  for (const char* detector : {"", kCurved}) {
    Rig rig(trial.backend(), std::string(kCone) + " trajectory.step_deg=50 trajectory.views=7 " + detector);
    const Volume& grid = rig.scanner.volume;
    const Phantom phantom = make_phantom("ellipsoids", rig.scanner);
    std::vector<float> x(rig.voxels());
    for (int n = 0; n < 4 * std::ssize(x); ++n) {
      const std::array at = {n / 4 % grid.nx, n / 4 / grid.nx % grid.ny, n / 4 / grid.nx / grid.ny};
      const Vector3 point = {grid.x_mm(at[0]), grid.y_mm(at[1]),
                             grid.first_slice_mm + (at[2] + (n % 4 - 1.5) / 4) * grid.slice_mm};
      x[n / 4] += static_cast<float>(attenuation_at(phantom, point) / 4);
    }
    rig.projector->forward(trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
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
    trial.expect_at_most(rms_difference(rig.get_rays(), exact) / std::ranges::max(exact), 0.025, "the RMS error");
  }
}

}  // namespace

std::vector<Case> projector_cases() {
  return {{"projectors equal their reference and are adjoint", projector_pair_equals_its_reference_and_is_adjoint},
          {"update divides by the column sums", update_divides_by_the_column_sums},
          {"residual is the misfit over the row sum", residual_is_measured_minus_projected_over_the_row_sum},
          {"forward projection follows exact line integrals", forward_projection_follows_exact_line_integrals}};
}

}  // namespace tomoloop::test
