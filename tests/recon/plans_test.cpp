#include <gtest/gtest.h>
#include <kiss_fftr.h>

#include "recon/kernels/filter_plan.hpp"
#include "recon/kernels/row_sum.hpp"
#include "tests/support/scans.hpp"

namespace tomoloop::test {
namespace {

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

TEST(RowSum, IsTheLengthOfTheRayInTheVolume) {
  const Scanner scanner = scanner_with(kCone, "volume.nx=40 volume.ny=60 volume.center_x_mm=9");
  const Volume& grid = scanner.volume;
  const Phantom box = {{Form::box, {9, 0, 0}, {20 * grid.voxel_mm, 30 * grid.voxel_mm, 1e3}, 1}};
  std::vector<float> lengths(scanner.detector.pixels());
  RayTracer(scanner).trace(box, {33, 0}, lengths);
  for (int column = 0; column < scanner.detector.columns; ++column) {
    const auto angle = static_cast<float>(fan_angle_rad(scanner, column));
    const float inverse = inverse_row_sum(upright_geometry(scanner, {0, 1}), 0, upright_pose(33, 0), column,
                                          std::cos(angle), std::sin(angle));
    EXPECT_NEAR(inverse > 0 ? 1 / inverse : 0, lengths[column] * cone_cosine(scanner, column, 0), 1e-3) << column;
  }
}

}  // namespace
}  // namespace tomoloop::test
