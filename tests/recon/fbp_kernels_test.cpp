#include <kiss_fftr.h>

#include <algorithm>

#include "tests/recon/conformance.hpp"
#include "tests/recon/reference_kernels.hpp"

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

void expect_direct_convolution(Backend& backend, const Scanner& scanner, bool thin) {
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
  EXPECT_LT(worst_relative_error(found, expected), 2e-5);
}

TEST_P(Conformance, FilterEqualsDirectConvolution) {
  for (const std::string& settings : awkward_scanners()) {
    SCOPED_TRACE(settings);
    for (const bool thin : {false, true}) expect_direct_convolution(backend(), scanner_with(settings), thin);
  }
}

TEST_P(Conformance, FilterTakesEveryWidth) {
  for (const int columns : {2, 15, 16, 17, 24, 63, 96, 128, 545}) {
    SCOPED_TRACE(columns);
    const Scanner scanner =
        scanner_with(kParallel, "detector.rows=2 recon.filter=hann detector.columns=" + std::to_string(columns));
    expect_direct_convolution(backend(), scanner, columns % 2 == 0);
  }
}

TEST_P(Conformance, BackprojectorEqualsBilinearReference) {
  for (const std::string& settings : awkward_scanners()) {
    SCOPED_TRACE(settings);
    const Scanner scanner = scanner_with(settings);
    const Volume& grid = scanner.volume;
    for (const int depth : {1, kLanes}) {
      const FilterPlan plan = plan_filter(scanner, depth == 1);
      const FilteredLayout& layout = plan.output;
      const std::vector<float> start = random_floats(grid.slice_voxels() * grid.nz, 3);
      std::vector<float> expected = start;
      std::vector<float> views;
      std::vector<KernelPose> poses;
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
        poses.push_back(kernel_pose(pose.angle_deg, (pose.z_mm - grid.first_slice_mm) / grid.slice_mm));
        for (int n = 0; n < std::ssize(expected); ++n) {
          const std::array at = {n % grid.nx, n / grid.nx % grid.ny, n / grid.nx / grid.ny};
          if (!is_reconstructed(scanner, at[0], at[1])) continue;
          expected[n] +=
              static_cast<float>(backprojected(scanner, pose, on_detector, grid.x_mm(at[0]), grid.y_mm(at[1]),
                                               grid.first_slice_mm + at[2] * grid.slice_mm));
        }
      }
      const VolumeRing ring = upload_volume(grid, depth, round_up<int>(grid.nz, depth) / depth, 0, start);
      backend()
          .make_backprojector(kernel_geometry(scanner, plan.rows), layout, 8)
          ->backproject(upload(views), poses, ring);
      EXPECT_LT(worst_relative_error(download_volume(ring, {0, grid.nz}), expected), 5e-5) << "depth " << depth;
    }
  }
}

TEST(FilterTaps, HaveTheSpectraOfTheirWindows) {
  using std::numbers::pi;
  constexpr int kLength = 8192;
  const std::vector<std::pair<Filter, double (*)(double)>> windows = {
      {Filter::ram_lak, [](double /*f*/) { return 1.0; }},
      {Filter::shepp_logan, [](double f) { return std::sin(pi * f) / (pi * f); }},
      {Filter::hamming, [](double f) { return 0.54 + 0.46 * std::cos(2 * pi * f); }},
      {Filter::hann, [](double f) { return 0.5 + 0.5 * std::cos(2 * pi * f); }},
      {Filter::cosine, [](double f) { return std::cos(pi * f); }}};
  const std::unique_ptr<kiss_fftr_state, void (*)(void*)> fft(kiss_fftr_alloc(kLength, 0, nullptr, nullptr), free);
  for (const auto& [filter, window] : windows) {
    std::vector<float> taps(kLength);
    for (int n = 0; n < kLength; ++n) taps[n] = static_cast<float>(filter_tap(filter, std::min(n, kLength - n)));
    std::vector<kiss_fft_cpx> spectrum(kLength / 2 + 1);
    kiss_fftr(fft.get(), taps.data(), spectrum.data());
    for (int n = 1; n <= kLength / 2; n += 91) {
      const double frequency = static_cast<double>(n) / kLength;
      EXPECT_NEAR(spectrum[n].r, frequency * window(frequency), 1e-4)
          << static_cast<int>(filter) << " at " << frequency;
    }
  }
}

}  // namespace
}  // namespace tomoloop::test
