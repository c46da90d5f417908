#include <algorithm>

#include "tests/conformance/reference_kernels.hpp"
#include "tests/conformance/suite.hpp"

namespace tomoloop::test {
namespace {

/// A whole filtered view, borders and all, from its values at detector columns and at rows of the plan.
std::vector<float> laid_out(const FilteredLayout& layout, const Image& image) {
  std::vector<float> view(layout.view_size);
  for (int column = 0; column < layout.columns; ++column) {
    for (int row = -1; row <= layout.rows; ++row) {
      view[layout.index(column, row)] =
          static_cast<float>(image(column + layout.first_column, std::clamp(row, 0, layout.rows - 1)));
    }
  }
  return view;
}

void expect_direct_convolution(Trial& trial, const Scanner& scanner, bool thin) {
  Backend& backend = trial.backend();
  constexpr size_t kViews = 3;
  const FilterPlan plan = plan_filter(scanner, thin);
  const ViewLayout& input = plan.input;
  const std::vector<float> views = random_floats(kViews * input.view_size(), 1);
  const std::vector<float> weights = random_floats(kViews * input.stride, 2, 0.5F, 1);
  std::vector<float> expected;
  for (size_t n = 0; n < kViews; ++n) {
    const Image weighted = [&](int column, int row) {
      return views[n * input.view_size() + row * input.stride + column] * weights[n * input.stride + column];
    };
    const Image direct = [&](int column, int row) {
      return filtered(scanner, weighted, column, plan.rows.first + row);
    };
    std::ranges::copy(laid_out(plan.output, direct), std::back_inserter(expected));
  }
  auto* in = backend.allocate<float>(views.size(), Memory::device, "a test");
  auto* out = backend.allocate<float>(expected.size(), Memory::device, "a test");
  backend.upload(views, in);
  backend.make_filter(plan, 4)->filter(in, weights, out);
  std::vector<float> found(expected.size());
  backend.download(out, found);
  trial.expect_at_most(worst_relative_error(found, expected), 2e-5, "the filtered views' error");
}

void filter_equals_direct_convolution(Trial& trial) {
  for (const std::string& settings : awkward_scanners()) {
    trial.begin(settings);
    for (const bool thin : {false, true}) expect_direct_convolution(trial, scanner_with(settings), thin);
  }
}

void filter_takes_every_width(Trial& trial) {
  for (const int columns : {2, 15, 16, 17, 24, 63, 96, 128, 545}) {
    trial.begin(std::to_string(columns) + " columns");
    const Scanner scanner =
        scanner_with(kParallel, "detector.rows=2 recon.filter=hann detector.columns=" + std::to_string(columns));
    expect_direct_convolution(trial, scanner, columns % 2 == 0);
  }
}

void backprojector_equals_bilinear_reference(Trial& trial) {
  std::vector<std::string> scanners = scanners_for_shells();
  // Several tiles, on the detector and off it, in views along both axes.
  scanners.push_back(scanners[0] +
                     " detector.columns=130 detector.axis_column=71.5 trajectory.step_deg=45 volume.nx=140 "
                     "volume.ny=67 volume.nz=2 volume.mask=false");
  for (const std::string& settings : scanners) {
    trial.begin(settings);
    const Scanner scanner = scanner_with(settings);
    const Volume& grid = scanner.volume;
    for (const int depth : {1, kLanes}) {
      const FilterPlan plan = plan_filter(scanner, depth == 1);
      const FilteredLayout& layout = plan.output;
      const BackprojectorPlan way_back = plan_backprojector(scanner, plan);
      const std::vector<float> start = random_floats(grid.slice_voxels() * grid.nz, 3);
      std::vector<float> expected = start;
      std::vector<float> views;
      std::vector<UprightPose> poses;
      for (int view = 0; view < scanner.trajectory.views; ++view) {
        const Pose pose = {scanner.trajectory.pose(view).angle_deg, 0.1 * view};
        const std::vector<float> values = random_floats(static_cast<size_t>(layout.columns) * layout.rows, view, -1);
        const Image image = [&](int column, int row) {
          column -= layout.first_column;
          if (column < 0 || column >= layout.columns || row < -1 || row > layout.rows) return 0.F;
          return values[column * layout.rows + std::clamp(row, 0, layout.rows - 1)];
        };
        const Image on_detector = [&](int column, int row) { return image(column, row - plan.rows.first); };
        std::ranges::copy(laid_out(layout, image), std::back_inserter(views));
        poses.push_back(upright_pose(pose.angle_deg, (pose.z_mm - grid.first_slice_mm) / grid.slice_mm));
        for (int n = 0; n < std::ssize(expected); ++n) {
          const std::array at = {n % grid.nx, n / grid.nx % grid.ny, n / grid.nx / grid.ny};
          if (!is_reconstructed(scanner, at[0], at[1])) continue;
          const double stretch =
              shell_stretch(scanner, way_back.shells.for_layer(at[2], poses.back().z), pose, at[0], at[1]);
          const double z_mm = std::lerp(pose.z_mm, grid.first_slice_mm + at[2] * grid.slice_mm, stretch);
          expected[n] +=
              static_cast<float>(backprojected(scanner, pose, on_detector, grid.x_mm(at[0]), grid.y_mm(at[1]), z_mm));
        }
      }
      const SlabRingBuffer buffer = trial.upload_volume(grid, depth, round_up<int>(grid.nz, depth) / depth, 0, start);
      trial.backend().make_backprojector(way_back, 8)->backproject(trial.upload(views), poses, buffer);
      trial.expect_at_most(worst_relative_error(trial.download_volume(buffer, {0, grid.nz}), expected), 5e-5,
                           "the volume's error");
    }
  }
}

}  // namespace

std::vector<Case> fbp_cases() {
  return {{"filter equals direct convolution", filter_equals_direct_convolution},
          {"filter takes every width", filter_takes_every_width},
          {"backprojector equals bilinear reference", backprojector_equals_bilinear_reference}};
}

}  // namespace tomoloop::test
