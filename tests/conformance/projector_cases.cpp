#include <algorithm>
#include <numeric>

#include "recon/iterative/sirt.hpp"
#include "recon/kernels/row_sum.hpp"
#include "tests/conformance/reference_models.hpp"
#include "tests/conformance/suite.hpp"

namespace tomoloop::test {
namespace {

/// A scanner's projector with all its views, on slices that start in mid-slab and wrap round their buffer.
/// Rays are given and returned as [view][column][row].
class Rig {
 public:
  static constexpr int64_t kFirstSlice = 5 * kLanes + 3;

  Rig(Backend& backend, const std::string& settings)
      : scanner(scanner_with(settings, "recon.method=sirt recon.subsets=1")),
        plan(plan_projector(scanner, Sirt::projector_load(scanner))),
        slices{kFirstSlice, kFirstSlice + scanner.volume.nz},
        backend_(backend) {
    plan.max_slices = slices.in_slabs().count();
    projector = backend.make_projector(plan);
    const Volume& grid = scanner.volume;
    for (int n = 0; n < scanner.trajectory.views; ++n) {
      const Pose pose = {scanner.trajectory.pose(n).angle_deg, (n % 7 - 3) * 0.7 * grid.slice_mm};
      poses.push_back(pose);
      measured.push_back(backend.allocate<float>(plan.measured.size(), Memory::device, "a test"));
      views.push_back(
          {upright_pose(pose.angle_deg, (pose.z_mm - grid.first_slice_mm) / grid.slice_mm + kFirstSlice % kLanes),
           measured.back(), backend.allocate<float>(plan.rays_size() * plan.ray_sets(), Memory::device, "a test")});
    }
  }

  [[nodiscard]] size_t voxels() const { return scanner.volume.slice_voxels() * scanner.volume.nz; }
  [[nodiscard]] size_t view_rays() const {
    return static_cast<size_t>(plan.geometry.columns) * plan.measured.rows.count;
  }
  [[nodiscard]] size_t rays() const { return view_rays() * views.size(); }
  [[nodiscard]] int slabs() const { return plan.max_slices / kLanes + 1; }

  void set_rays(const std::vector<float>& values, int set = 0) {
    std::vector<float> padded(plan.rays_size());
    for (size_t view = 0; view < views.size(); ++view) {
      for (size_t n = 0; n < view_rays(); ++n) padded[padded_index(n)] = values[view * view_rays() + n];
      backend_.upload(padded, views[view].rays + set * plan.rays_size());
    }
  }

  std::vector<float> get_rays(int set = 0) {
    std::vector<float> values;
    std::vector<float> padded(plan.rays_size());
    for (const RayView& view : views) {
      backend_.download(view.rays + set * plan.rays_size(), padded);
      for (size_t n = 0; n < view_rays(); ++n) values.push_back(padded[padded_index(n)]);
    }
    return values;
  }

  /// The reference's A x.
  [[nodiscard]] std::vector<float> forward(const std::vector<float>& x) const {
    std::vector<double> sums(rays());
    for_entries(system_matrix, [&](size_t ray, const Entry& entry) { sums[ray] += entry.weight * x[entry.voxel]; });
    return {sums.begin(), sums.end()};
  }

  /// The reference's backprojection of each of `sets` of rays.
  [[nodiscard]] std::vector<std::vector<double>> back(const std::vector<std::vector<float>>& sets) const {
    std::vector<std::vector<double>> sums(sets.size(), std::vector<double>(voxels()));
    for_entries(matrix_going_back, [&](size_t ray, const Entry& entry) {
      for (size_t n = 0; n < sets.size(); ++n) sums[n][entry.voxel] += entry.weight * sets[n][ray];
    });
    return sums;
  }

  Scanner scanner;
  ProjectorPlan plan;
  SliceRange slices;
  std::unique_ptr<ProjectorPair> projector;
  std::vector<Pose> poses;
  std::vector<float*> measured;
  std::vector<RayView> views;

 private:
  template <class Visit>
  void for_entries(decltype(system_matrix) matrix, Visit visit) const {
    for (size_t view = 0; view < views.size(); ++view) {
      for (const Entry& entry :
           matrix(scanner, poses[view], {scanner.volume.first_slice_mm, scanner.volume.slice_mm, slices.count()})) {
        const int row = entry.row - plan.measured.rows.first;
        if (row >= 0 && row < plan.measured.rows.count)
          visit(view * view_rays() + entry.column * plan.measured.rows.count + row, entry);
      }
    }
  }

  [[nodiscard]] size_t padded_index(size_t n) const {
    return n / plan.measured.rows.count * plan.ray_stride() + 1 + n % plan.measured.rows.count;
  }

  Backend& backend_;
};

constexpr std::array kModels = {"distance-driven", "joseph", "siddon", "blob"};

double dot(const std::vector<float>& a, const std::vector<float>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// The default model gets all the awkward scanners. The others get every third, which still has every beam and every
/// sampling, and no view whose rays run along the voxels' sides.
std::vector<std::string> scanners_for(const std::string& model) {
  if (model == "distance-driven") return scanners_for_shells();
  const std::vector<std::string> all = awkward_scanners();
  const std::string chosen = " trajectory.start_deg=16 trajectory.views=4 recon.projector=" + model;
  std::vector<std::string> some = {all.back() + chosen + " volume.slice_mm=4"};
  for (size_t n = 0; n + 2 < all.size(); n += 3) some.push_back(all[n] + chosen);
  // Rays so steep that several cross a slice's edge in one voxel.
  some.push_back(
      all[16] + chosen +
      " detector.rows=90 detector.center_row=10 volume.voxel_mm=5 volume.slice_mm=3 volume.nx=6 volume.ny=5");
  return some;
}

void equals_its_reference(Trial& trial, const std::string& model) {
  // Siddon's weights change by all they have within 1/64 of a slice, which magnifies a float's rounding.
  const double limit = model == "siddon" ? 1e-3 : 1e-4;
  // The linear pair follows rays going forward and voxels going back, and so is unmatched by design.
  const double adjoint_limit = model == "joseph" ? 0.17 : 1e-4;
  for (const std::string& settings : scanners_for(model)) {
    trial.begin(settings);
    Rig rig(trial.backend(), settings);
    const Volume& grid = rig.scanner.volume;
    const std::vector<float> x = random_floats(rig.voxels(), 1, -0.5F);
    const std::vector<float> y = random_floats(rig.rays(), 2, -0.5F);
    rig.projector->forward(trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
    const std::vector<float> forward = rig.get_rays();
    trial.expect_at_most(worst_relative_error(forward, rig.forward(x)), limit, "the forward error");

    const SlabRingBuffer buffer = trial.upload_volume(grid, kLanes, rig.slabs(), 0, {});
    rig.set_rays(y);
    rig.projector->prepare(rig.views);
    rig.projector->update(rig.views, {0}, buffer, rig.slices);
    const std::vector<float> back = trial.download_volume(buffer, rig.slices);
    const std::vector<double> expected = rig.back({y}).front();
    trial.expect_at_most(worst_relative_error(back, std::vector<float>(expected.begin(), expected.end())), limit,
                         "the backward error");
    trial.expect_at_most(std::abs(dot(forward, y) / dot(x, back) - 1), adjoint_limit, "the adjoint error");
    const std::vector<float> beyond =
        trial.download_volume(buffer, {rig.slices.end, Rig::kFirstSlice + rig.slabs() * kLanes});
    trial.expect(std::ranges::count(beyond, 0.F) == std::ssize(beyond), "untouched slices beyond the range");
  }
}

void expect_update(Trial& trial, const std::string& settings, bool penalised) {
  trial.begin(settings);
  Rig rig(trial.backend(), settings);
  const Volume& grid = rig.scanner.volume;
  const std::vector<float> y = random_floats(rig.rays(), 2, -1);
  const std::vector<float> second = random_floats(rig.rays(), 3, 0.2F, 3);
  const auto sums = rig.back({y, std::vector<float>(rig.rays(), 1), second});
  const std::vector<float> slopes = random_floats(rig.voxels(), 4, -0.3F, 0.3F);
  std::vector<float> expected = random_floats(rig.voxels(), 1, -0.2F);
  const SlabRingBuffer buffer = trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, expected);
  for (size_t n = 0; n < expected.size(); ++n) {
    const double column_sum = sums[1][n];
    const double curvature = rig.plan.weighted ? sums[2][n] + rig.plan.min_curvature * column_sum : column_sum;
    const double pull = column_sum > 0 ? sums[0][n] / curvature - (penalised ? slopes[n] : 0) : 0;
    expected[n] += static_cast<float>(0.7 * pull * column_sum / std::max<double>(column_sum, rig.plan.min_column_sum));
    if (penalised) expected[n] = std::max(expected[n], 0.F);
  }
  rig.set_rays(y);
  if (rig.plan.weighted) rig.set_rays(second, 1);
  rig.projector->prepare(rig.views);
  const float* pulls =
      penalised ? trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice % kLanes, slopes).voxels : nullptr;
  rig.projector->update(rig.views, {0.7F, penalised, pulls}, buffer, rig.slices);
  trial.expect_at_most(worst_relative_error(trial.download_volume(buffer, rig.slices), expected), 1e-3,
                       "the volume's error");
}

void update_divides_by_the_column_sums(Trial& trial) {
  const std::vector<std::string> scanners = scanners_for_shells();
  for (const std::string& settings : scanners) expect_update(trial, settings, false);
  // So many views take several launches on a GPU.
  const std::string many = scanners.front() + " trajectory.views=200 trajectory.step_deg=1.7 volume.nx=6 volume.ny=5";
  expect_update(trial, many, false);
  expect_update(trial, many + " recon.weighted=true", true);
  for (const char* model : kModels) {
    const std::string chosen = std::string(" trajectory.start_deg=16 recon.projector=") + model;
    expect_update(trial, scanners[16] + chosen, true);
    expect_update(trial, scanners[32] + chosen + " recon.weighted=true", true);
  }
}

void expect_residuals(Trial& trial, const std::string& settings) {
  trial.begin(settings);
  Rig rig(trial.backend(), settings);
  const ProjectorPlan& plan = rig.plan;
  const auto& [input, rows, flipped, cosines] = plan.measured;
  const std::vector<float> corrected = random_floats(rig.views.size() * input.view_size(), 1, -0.2F, 3);
  const std::vector<float> open_beam = random_floats(plan.measured.size(), 3, 0.5F, 2);
  std::vector<float> expected = random_floats(rig.rays(), 2);
  std::vector<float> second(expected.size());
  rig.set_rays(expected);
  ResidualSums sums;
  for (size_t n = 0; n < expected.size(); ++n) {
    const size_t view = n / rig.view_rays();
    const auto column = static_cast<int>(n % rig.view_rays() / rows.count);
    const int row = rows.first + static_cast<int>(n % rows.count);
    const auto angle = static_cast<float>(fan_angle_rad(rig.scanner, column));
    const double inverse =
        inverse_row_sum(plan.geometry, plan.border_mm, rig.views[view].pose, column, std::cos(angle), std::sin(angle));
    const double integral = corrected[view * input.view_size() + row * input.stride + column];
    const double difference = inverse > 0 ? integral * cone_cosine(rig.scanner, column, row) - expected[n] : 0;
    const double weight = open_beam[n % rig.view_rays()] * std::exp(-std::max<double>(integral, plan.weigh_from));
    sums.add({difference * difference, inverse * std::abs(difference), inverse > 0 ? 1.0 : 0.0});
    expected[n] = static_cast<float>(difference * (plan.weighted ? weight : inverse));
    second[n] = static_cast<float>(inverse > 0 ? weight / inverse : 0);
  }
  trial.backend().make_transposer(plan.measured)->transpose(trial.upload(corrected), rig.measured);
  const auto residuals = trial.backend().make_residuals(plan);
  residuals->begin_scan();
  residuals->weigh(rig.views, trial.upload(open_beam), 1);
  trial.expect_at_most(worst_relative_error(rig.get_rays(), expected), 1e-4, "the weighted rays' error");
  if (plan.weighted) trial.expect_at_most(worst_relative_error(rig.get_rays(1), second), 1e-4, "the curvatures' error");
  const ResidualNorms norms = residuals->norms(1);
  trial.expect_at_most(std::abs(norms.residual - std::sqrt(sums.squares / sums.rays)), 1e-5, "the residual's error");
  trial.expect_at_most(std::abs(norms.weighted_error - sums.weighted_sizes / sums.rays), 1e-5,
                       "the error of Wagner's measure");
  trial.expect(residuals->norms(0).residual == 0, "no residual in other passes");

  std::vector<float> left = trial.download(rig.measured.back(), rig.view_rays());
  const std::vector<float> taken = rig.get_rays();
  std::transform(left.begin(), left.end(), taken.end() - std::ssize(left), left.begin(), std::minus());
  residuals->take_out(rig.views);
  trial.expect(trial.download(rig.measured.back(), left.size()) == left, "the measured rays less those taken out");
}

void residuals_are_weighted_differences(Trial& trial) {
  bool weighted = false;
  for (const std::string& settings : awkward_scanners()) {
    expect_residuals(trial, settings + " recon.iterations=2");
    weighted = !weighted;
    if (weighted) expect_residuals(trial, settings + " recon.iterations=2 recon.weighted=true recon.weigh_from=0.4");
  }
}

void forward_projection_follows_exact_line_integrals(Trial& trial) {
  for (size_t setting = 0; setting < 2 * kModels.size(); ++setting) {
    const std::string settings = std::string(kCone) +
                                 " trajectory.step_deg=45 trajectory.views=4 recon.projector=" + kModels[setting / 2] +
                                 ' ' + (setting % 2 == 0 ? "" : kCurved);
    trial.begin(settings);
    Rig rig(trial.backend(), settings);
    const Volume& grid = rig.scanner.volume;
    const Phantom phantom = make_phantom("ellipsoids", rig.scanner);
    std::vector<float> x;
    for (int k = 0; k < grid.nz; ++k)
      std::ranges::copy(voxel_means(phantom, grid, grid.first_slice_mm + k * grid.slice_mm), std::back_inserter(x));
    rig.projector->forward(trial.upload_volume(grid, kLanes, rig.slabs(), Rig::kFirstSlice, x), rig.slices, rig.views);
    std::vector<float> exact;
    std::vector<float> view(rig.scanner.detector.pixels());
    for (const Pose pose : rig.poses) {
      RayTracer(rig.scanner).trace(phantom, pose, view);
      for (int n = 0; n < std::ssize(view); ++n) {
        const int row = n % rig.plan.measured.rows.count;
        const int column = n / rig.plan.measured.rows.count;
        exact.push_back(view[row * rig.scanner.detector.columns + column] *
                        static_cast<float>(cone_cosine(rig.scanner, column, row)));
      }
    }
    trial.expect_at_most(rms_difference(rig.get_rays(), exact) / std::ranges::max(exact), 0.025, "the RMS error");
  }
}

}  // namespace

std::vector<Case> projector_cases() {
  return {{"distance-driven is the branched one, and adjoint",
           [](Trial& trial) { equals_its_reference(trial, "distance-driven"); }},
          {"linear pair equals its reference", [](Trial& trial) { equals_its_reference(trial, "joseph"); }},
          {"Siddon's pair equals its reference and is adjoint",
           [](Trial& trial) { equals_its_reference(trial, "siddon"); }},
          {"blob pair equals its reference and is adjoint", [](Trial& trial) { equals_its_reference(trial, "blob"); }},
          {"update divides by the column sums", update_divides_by_the_column_sums},
          {"residuals are weighted differences", residuals_are_weighted_differences},
          {"every projector follows exact line integrals", forward_projection_follows_exact_line_integrals}};
}

}  // namespace tomoloop::test
