#include <gtest/gtest.h>

#include <random>
#include <sstream>

#include "rt/engine/latency.hpp"
#include "tests/support/scans.hpp"

namespace tomoloop::test {
namespace {

class RandomScans : public testing::TestWithParam<int> {
 protected:
  int between(int minimum, int maximum) { return minimum + static_cast<int>(random_() % (maximum - minimum + 1)); }

  std::string one_of(std::initializer_list<const char*> choices) {
    return choices.begin()[between(0, static_cast<int>(choices.size()) - 1)];
  }

  std::string some_settings() {
    const int columns = between(5, 40);
    const int rows = between(1, 9);
    const int turn = between(24, 60);
    const bool helical = between(0, 1) == 1;
    std::ostringstream text;
    text << "detector.columns=" << columns << " detector.rows=" << rows << " detector.pixel_width_mm=3"
         << " detector.axis_column=" << (columns - 1) / 2.0 + between(-10, 10) / 10.0
         << " detector.shape=" << one_of({"flat", "curved"}) << " geometry.beam=" << one_of({"parallel", "fan", "cone"})
         << " geometry.source_to_axis_mm=300 geometry.source_to_detector_mm=" << between(350, 700)
         << " trajectory.start_deg=" << between(-400, 400) << " trajectory.step_deg=" << one_of({"", "-"})
         << 360.0 / turn << " trajectory.views=" << (helical ? between(3 * turn, 5 * turn) : turn)
         << " trajectory.feed_mm_per_turn=" << one_of({"", "-"}) << (helical ? rows * between(8, 22) / 10.0 : 0)
         << " volume.nx=" << between(3, 20) << " volume.ny=" << between(3, 20) << " volume.voxel_mm=" << between(2, 8)
         << " volume.slice_mm=" << between(1, 4) << ' '
         << one_of({"", "detector.transpose=true", "detector.flip_rows=true", "detector.tilt_deg=2",
                    "correction.rings.method=median", "volume.mask=true"})
         << ' '
         << one_of({"recon.method=fbp", "recon.method=fbp", "recon.method=sirt",
                    "recon.method=sps recon.projector=joseph",
                    "recon.method=sirt recon.projector=blob recon.weighted=true",
                    "recon.method=sirt recon.projector=siddon recon.subsets=1"})
         << " recon.iterations=2";
    return text.str();
  }

  /// Splits frames anywhere, repeats some rows, and shuffles all within 8 views. Returns the number of repeats.
  int64_t scramble(Messages& messages) {
    int64_t repeats = 0;
    std::vector<std::pair<int, Message>> placed;
    for (int n = 0; n < std::ssize(messages); ++n) {
      const Message& whole = messages[n];
      if (!whole.is_view())
        placed.emplace_back(100 * n - (whole.header.kind == MessageKind::end ? between(0, 300) : 0), whole);
      for (int row = 0, count = 0; whole.is_view() && row < static_cast<int>(whole.header.row_count); row += count) {
        count = between(1, static_cast<int>(whole.header.row_count) - row);
        const auto row_bytes = static_cast<int>(whole.pixels.size() / whole.header.row_count);
        Message part{whole.header,
                     {whole.pixels.begin() + row * row_bytes, whole.pixels.begin() + (row + count) * row_bytes}};
        part.header.first_row = row;
        part.header.row_count = count;
        const bool twice = between(0, 9) == 0 && n + 20 < std::ssize(messages);
        for (int copy = 0; copy <= (twice ? 1 : 0); ++copy) placed.emplace_back(100 * n + between(0, 799), part);
        repeats += twice ? 1 : 0;
      }
    }
    std::ranges::stable_sort(placed, {}, &std::pair<int, Message>::first);
    messages.clear();
    for (auto& [place, message] : placed) messages.push_back(std::move(message));
    return repeats;
  }

  std::mt19937 random_{static_cast<unsigned>(GetParam())};
};

TEST_P(RandomScans, GiveTheSameBitsAndAccountsInAnySplitOrderAndThreads) {
  const std::string settings = some_settings();
  SCOPED_TRACE(settings);
  const Scanner scanner = scanner_with(settings, "runtime.threads=1");
  Messages messages = scan_of(scanner, "ellipsoids", {.noise = true, .uneven_gain = true, .drift = true});
  int64_t lost = 0;
  lose_views(messages,
             [&](uint64_t view) { return view > 8 && GetParam() % 2 == 1 && between(0, 19) == 0 && ++lost > 0; });
  const Result plain = run_scan(scanner, messages);
  ASSERT_FALSE(plain.voxels.empty());
  EXPECT_TRUE(std::ranges::all_of(plain.voxels, [](float voxel) { return std::abs(voxel) < 1; }));

  const int64_t repeats = scramble(messages);
  const Result scrambled =
      run_scan(scanner_with(settings, "runtime.threads=" + std::to_string(between(2, 5))), messages);
  EXPECT_EQ(scrambled.voxels, plain.voxels);
  EXPECT_EQ(scrambled.report.views_missing(), lost);
  EXPECT_EQ(scrambled.report.counts.messages_duplicate, repeats);
  EXPECT_EQ(scrambled.report.counts.messages_rejected + scrambled.report.counts.messages_late, 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomScans, testing::Range(0, 40));

TEST(LatencyHistogram, GivesQuantilesWithinItsStep) {
  LatencyHistogram histogram;
  for (int n = 1; n <= 10000; ++n) histogram.add(1e-4 * n);
  const LatencySummary summary = histogram.summary();
  EXPECT_EQ(summary.count, 10000);
  EXPECT_NEAR(summary.p50_s, 0.5055, 0.0056);
  EXPECT_NEAR(summary.p99_s, 0.995, 0.0051);
  EXPECT_GE(summary.p999_s, 0.999);
  EXPECT_EQ(summary.max_s, 1);
}

}  // namespace
}  // namespace tomoloop::test
