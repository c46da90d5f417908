#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

constexpr Imperfections kAllImperfections = {true, true, true, true};

class Determinism : public testing::TestWithParam<std::string> {
 protected:
  [[nodiscard]] static Scanner scanner(const std::string& settings = "") {
    return scanner_with(GetParam(), kCounts, "correction.drift.columns=[[0,2]] detector.tilt_deg=0.5", settings);
  }

  Messages messages_ = scan_of(scanner(), "bag", kAllImperfections);
  Result first_ = run_scan(scanner(), messages_);
};

TEST_P(Determinism, HoldsForAnyNumberOfThreads) {
  for (const char* threads : {"runtime.threads=1", "runtime.threads=3", "runtime.threads=7"}) {
    EXPECT_TRUE(same_bits(run_scan(scanner(threads), messages_), first_)) << threads;
  }
}

TEST_P(Determinism, HoldsForAnySplitIntoMessages) {
  for (const int rows : {1, 4}) {
    EXPECT_TRUE(same_bits(run_scan(scanner(), scan_of(scanner(), "bag", kAllImperfections, {1, rows})), first_))
        << rows;
  }
}

TEST_P(Determinism, HoldsWhenFramesAreShuffledAndTheEndOvertakes) {
  std::mt19937 random(7);
  for (size_t first = 1; first + 8 < messages_.size(); first += 8)
    std::ranges::shuffle(std::span(messages_).subspan(first, 8), random);
  std::rotate(messages_.end() - 4, messages_.end() - 1, messages_.end());
  const Result shuffled = run_scan(scanner(), messages_);
  EXPECT_TRUE(shuffled.report.complete());
  EXPECT_TRUE(same_bits(shuffled, first_));
}

TEST_P(Determinism, HoldsAfterOtherScansAbortedOrNot) {
  Messages all = messages_;
  std::ranges::move(scan_of(scanner(), "rod", {.noise = true, .seed = 2}, {2}), std::back_inserter(all));
  Messages aborted = scan_of(scanner(), "cormack", {}, {3});
  const Message stale = aborted[160];
  aborted.resize(150);
  aborted.push_back({{.kind = MessageKind::abort, .scan = 3}});
  aborted.push_back(stale);
  std::ranges::move(aborted, std::back_inserter(all));
  std::ranges::move(scan_of(scanner(), "bag", kAllImperfections, {4}), std::back_inserter(all));

  const std::vector<Result> results = run_scans(scanner(), all);
  ASSERT_EQ(results.size(), 4);
  EXPECT_TRUE(same_bits(results[0], first_));
  EXPECT_FALSE(same_bits(results[1], first_));
  EXPECT_EQ(results[2].report.counts.ending, ScanEnding::abort);
  EXPECT_TRUE(all_finite(results[2]));
  EXPECT_TRUE(same_bits(results[3], first_));
  EXPECT_TRUE(results[3].report.complete());
}

INSTANTIATE_TEST_SUITE_P(
    Of, Determinism,
    testing::Values(kCone, std::string(kParallel) + " detector.rows=2", kTinyHelix,
                    std::string(kTinyHelix) + " recon.subsets=1", std::string(kTinyHelix) + " recon.method=fbp",
                    std::string(kTinyHelix) +
                        " recon.iterations=2 recon.method=sps recon.weighted=true recon.projector=blob recon.init=fbp",
                    std::string(kTinyHelix) + " recon.iterations=2 recon.projector=joseph recon.nonnegative=true",
                    std::string(kTinyHelix) + " recon.iterations=2 recon.projector=siddon recon.weighted=true",
                    std::string(kTinyHelix) + " recon.iterations=1 geometry.gantry_tilt_deg=5",
                    std::string(kTinyHelix) + " geometry.wobble.across_mm=0.4,0,-0.4",
                    std::string(kParallel) + " detector.columns=33 geometry.laminography_deg=50",
                    std::string(kTinyHelix) + " recon.iterations=1 runtime.backend=cuda-host",
                    std::string(kParallel) + " detector.columns=33 runtime.backend=cuda-host",
                    std::string(kParallel) + " detector.columns=33 detector.rows=5 recon.method=sirt"));

}  // namespace
}  // namespace tomoloop::test
