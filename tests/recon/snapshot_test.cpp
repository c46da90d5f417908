#include <gtest/gtest.h>

#include "recon/backends.hpp"
#include "recon/reconstructor.hpp"
#include "recon/slice_store.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

bool is_left_out(int64_t view) { return view % 97 == 40 || (view >= 300 && view < 370); }

/// Each pixel of a view holds the view's number, in thousandths, plus a little for its column.
void expect_each_view_in_its_line(const std::string& settings, int view_step) {
  const Scanner scanner = scanner_with(settings, "correction.hot_pixels.enabled=false recon.method=fbp volume.nx=8");
  const auto backend = make_backend(scanner.runtime);
  Snapshot snapshot;
  SliceStore sink(scanner, *backend, kLanes);
  Reconstructor reconstructor(scanner, *backend, {sink}, &snapshot);
  const int64_t views = scanner.trajectory.views;
  const int columns = scanner.detector.columns;
  const auto value = [](int64_t view, int64_t column) {
    return 1e-3 * static_cast<double>(view) + 1e-5 * static_cast<double>(column);
  };
  auto* pixels = backend->allocate<float>(views * scanner.detector.pixels(), Memory::host, "a test");
  reconstructor.begin_scan();
  for (int64_t view = 0; view < views; ++view, pixels += scanner.detector.pixels()) {
    for (size_t n = 0; n < scanner.detector.pixels(); ++n) pixels[n] = static_cast<float>(value(view, n % columns));
    snapshot.progress_wanted = view % 170 < 20;
    if (!is_left_out(view))
      reconstructor.add({.type = PixelType::f32, .index = view, .pixels = reinterpret_cast<std::byte*>(pixels)});
  }
  reconstructor.finish(views);
  ASSERT_EQ(snapshot.sinogram.view_step, view_step);
  EXPECT_EQ(snapshot.sinogram.lines_begun, groups_of<int64_t>(view_step, views));
  for (const Sinogram* sinogram : {&snapshot.sinogram, &snapshot.kept}) {
    ASSERT_GE(sinogram->lines_begun, sinogram->lines.rows);
    for (int64_t line = sinogram->lines_begun - sinogram->lines.rows; line < sinogram->lines_begun; ++line) {
      const auto slot = static_cast<int>(line % sinogram->lines.rows);
      ASSERT_EQ(std::isnan(sinogram->angles_deg[slot]), is_left_out(line * view_step)) << line;
      if (is_left_out(line * view_step)) continue;
      ASSERT_EQ(sinogram->angles_deg[slot], scanner.trajectory.pose(line * view_step).angle_deg);
      ASSERT_NEAR(sinogram->lines.at(columns - 1, slot), value(line * view_step, columns - 1), 2e-6) << line;
    }
  }
}

TEST(Sinogram, HasEachViewInItsLineAndMarksTheLostOnes) {
  for (const std::string backend : {" runtime.backend=cpu ", " runtime.backend=cuda-host "}) {
    expect_each_view_in_its_line(
        kTinyHelix + backend + "detector.signal=line-integral trajectory.step_deg=3 trajectory.views=410", 1);
    expect_each_view_in_its_line(
        kParallel + backend + "detector.columns=9 detector.rows=1 trajectory.step_deg=0.036 trajectory.views=5000", 3);
  }
}

}  // namespace
}  // namespace tomoloop::test
