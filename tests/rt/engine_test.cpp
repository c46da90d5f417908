#include "rt/engine/engine.hpp"

#include <gtest/gtest.h>

#include "config/input_error.hpp"
#include "recon/backends.hpp"
#include "tests/support/allocations.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

/// Counts without allocating, and lets a test wait for a slice.
class Tally final : public Output {
 public:
  [[nodiscard]] bool wants_previews() const override { return true; }
  void add_slice(uint32_t /*scan*/, const SliceInfo& info, std::span<const float> /*pixels*/) override {
    held.wait(true);
    ++(info.preview ? previews : slices);
    (info.preview ? previews : slices).notify_all();
  }
  void end_scan(ScanReport& report) override { last = report; }

  std::atomic<int> previews = 0;
  std::atomic<int> slices = 0;
  std::atomic<bool> held = false;
  ScanReport last;
};

struct Loop {
  explicit Loop(const Scanner& scanner)
      : backend(make_backend(scanner.runtime)), engine(scanner, *backend, {{&tally}, 0, &snapshot}) {
    engine.start();
  }

  void push(std::span<const Message> messages) {
    for (const Message& message : messages) engine.input().push(message.header.bytes(), message.pixels);
  }

  Tally tally;
  Snapshot snapshot;
  std::unique_ptr<Backend> backend;
  Engine engine;
};

TEST(Engine, AllocatesNothingAfterItsStart) {
  constexpr const char* kSmallCone = "detector.columns=40 runtime.backend=cuda-host";
  for (const auto& [base, settings] :
       {std::pair{kCone, ""},
        {kTinyHelix, ""},
        {kCone, kSmallCone},
        {kTinyHelix, "runtime.backend=cuda-host"},
        {kTinyHelix, "recon.method=fbp"},
        {kTinyHelix, "correction.rings.method=median correction.bin.columns=2 volume.filters=mask"},
        {kCone, "correction.rings.method=sorting"},
        {kTinyHelix, "correction.metal.enabled=true volume.water_per_mm=0.002 correction.scatter.amplitude=0.02"},
        {kTinyHelix, "recon.method=sps recon.weighted=true recon.projector=blob recon.init=fbp"},
        {kTinyHelix, "geometry.wobble.across_mm=0.4,0,-0.4 detector.slant_deg=2"},
        {kTinyHelix, "geometry.gantry_tilt_deg=5 recon.iterations=1"},
        {kCone, "geometry.laminography_deg=20"},
        {kTinyHelix, "recon.projector=joseph recon.weighted=true"},
        {kTinyHelix, "recon.projector=siddon recon.nonnegative=true"}}) {
    const Scanner scanner =
        scanner_with(base, settings, kCounts, "correction.drift.columns=[[0,2]] detector.tilt_deg=1");
    Messages messages = scan_of(scanner, "bag", {true, true, true, true}, {1, 2});
    lose_views(messages, [](uint64_t view) { return view == 70; });
    messages[500].header.version = 9;
    std::ranges::move(
        scan_of(scanner, "rod", {.tells_poses = scanner.trajectory.helical() && !scanner.deviations.is_none()}, {2}),
        std::back_inserter(messages));
    const int64_t at_first = allocations();
    Loop loop(scanner);
    const int64_t at_start = allocations();
    loop.push(messages);
    loop.engine.finish();
    EXPECT_EQ(allocations(), at_start);
    EXPECT_GT(at_start, at_first);
    EXPECT_EQ(loop.tally.slices, 2 * planned_slices(scanner));
  }
}

TEST(Engine, SendsAPreviewBeforeACircularScanEnds) {
  const Scanner scanner = scanner_with(kCone);
  Loop loop(scanner);
  loop.push(std::span<const Message>(scan_of(scanner, "rod")).first(100));
  loop.tally.previews.wait(0);
  EXPECT_EQ(loop.tally.slices, 0);
}

TEST(Engine, SendsFinalHelicalSlicesDuringTheScan) {
  const Scanner scanner = scanner_with(kTinyHelix, "trajectory.views=600");
  Loop loop(scanner);
  loop.push(std::span<const Message>(scan_of(scanner, "rod")).first(300));
  loop.tally.slices.wait(0);
  EXPECT_TRUE(loop.engine.status().receiving);
}

TEST(Engine, DropsAndCountsWholeViewsWhileAnOutputHoldsItUp) {
  const Scanner scanner = scanner_with(kTinyHelix, "trajectory.views=3000 runtime.overflow=drop");
  const Messages messages = scan_of(scanner, "rod", {}, {1, 2});
  Loop loop(scanner);
  loop.tally.held = true;
  loop.push(std::span(messages).first(messages.size() - 1));
  loop.tally.held = false;
  loop.tally.held.notify_all();
  loop.engine.finish();
  EXPECT_GT(loop.tally.last.counts.views_dropped, 0);
  EXPECT_EQ(loop.tally.last.counts.views_dropped + loop.tally.last.counts.views_received, 3000);
}

class Overload : public testing::TestWithParam<const char*> {};

TEST_P(Overload, ShedsPreviewsBeforeAnyViewOrIteration) {
  const Scanner free = scanner_with(kTinyHelix, "trajectory.views=900");
  const Messages messages = scan_of(free, "bag");
  Loop loop(scanner_with(kTinyHelix, "trajectory.views=900", GetParam()));
  loop.tally.held = true;
  std::jthread sender([&] {  // as fast as can be without overflowing
    for (const Message& message : messages) {
      while (loop.engine.status().ring_fill >= 1) std::this_thread::yield();
      loop.push({&message, 1});
    }
  });
  while (loop.engine.status().ring_fill < 1) std::this_thread::yield();
  loop.tally.held = false;
  loop.tally.held.notify_all();
  sender.join();
  loop.engine.finish();
  const Result unhurried = run_scan(free, messages);
  EXPECT_GT(loop.tally.last.previews_shed, 0);
  EXPECT_TRUE(loop.tally.last.complete());
  EXPECT_EQ(unhurried.report.previews_shed, 0);
  ASSERT_EQ(loop.tally.last.recon.solver.passes, 1);
  EXPECT_EQ(loop.tally.last.recon.solver.norms[0].residual, unhurried.report.recon.solver.norms[0].residual);
}

INSTANTIATE_TEST_SUITE_P(Engine, Overload, testing::Values("runtime.view_rate=1e9", "runtime.overflow=drop"));

TEST(Engine, RefusesAVolumeBeyondTheMemory) {
  const Scanner scanner = scanner_with(kParallel, "volume.nx=32768 volume.nz=65536 volume.voxel_mm=0.1");
  EXPECT_THROW(Engine(scanner, *make_backend(scanner.runtime), {}), InputError);
}

}  // namespace
}  // namespace tomoloop::test
