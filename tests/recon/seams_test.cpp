// What a new method or stage can rely on.

#include <gmock/gmock.h>

#include <utility>

#include "recon/backends.hpp"
#include "recon/correction/view_stages.hpp"
#include "recon/slice_store.hpp"
#include "recon/solvers/streaming_solver.hpp"
#include "tests/support/scanners.hpp"

namespace tomoloop::test {
namespace {

TEST(ViewStagePlans, AddUpAndEndInTheDetectorThatTheSolverIsPlannedFor) {
  const Scanner plain = scanner_with(kHelix);
  EXPECT_EQ(plan_view_stages(plain).delay_views + plan_view_stages(plain).reach_rows, 0);
  Scanner staged =
      scanner_with(kHelix, "correction.rings.method=median correction.rings.views=80 correction.bin.rows=2");
  staged.correction.filters = {{FilterKind::gaussian, 3, 2}, {FilterKind::median, 9, 1, Along::rows}};
  EXPECT_TRUE(plan_view_stages(staged).output == as_solved(staged).detector);
  EXPECT_EQ(plan_view_stages(staged).output.rows, 7);
  EXPECT_EQ(plan_view_stages(staged, "filtered").output.rows, 14);
  EXPECT_EQ(plan_view_stages(staged).delay_views, 20);
  EXPECT_EQ(plan_view_stages(staged).reach_rows, 6);
  EXPECT_EQ(plan_view_stages(staged, "corrected").delay_views, 0);
}

/// Holds each final slice back until the next one comes.
class HoldsOneSlice final : public SliceStage {
 public:
  HoldsOneSlice(Backend& backend, SliceReceiver& next)
      : SliceStage(next), backend_(backend), held_{backend.allocate_volume({nullptr, 1, 1, 1, 1}, "a test"), 1, {}} {}

  void add(const StagedSlice& slice) noexcept override {
    if (std::exchange(holds_, true)) next().add(held_);
    backend_.gather(slice.image.voxels, {{1, 1, 1}, {0, 0, 1}}, held_.image.voxels);
    held_ = {held_.image, slice.scale, slice.info};
  }

  void end_scan() noexcept override {
    if (std::exchange(holds_, false)) next().add(held_);
    next().end_scan();
  }

 private:
  Backend& backend_;
  StagedSlice held_;
  bool holds_ = false;
};

TEST(SliceOutlet, KeepsTheOrderThroughStagesThatHoldSlicesBack) {
  const Scanner scanner = scanner_with(kParallel, "volume.nx=1");
  const auto backend = make_backend(scanner.runtime);
  SliceStore store(scanner, *backend, 8);
  const SliceStageMaker hold = [&](SliceReceiver& next) { return std::make_unique<HoldsOneSlice>(*backend, next); };
  SliceOutlet outlet(scanner.volume, *backend, {store}, std::array{hold, hold});
  const SlabRingBuffer volume = backend->allocate_volume({nullptr, 1, 1, kLanes, 1}, "a test");
  backend->upload(std::array{1.F, 2.F, 3.F}, volume.voxels);
  outlet.publish(volume, {0, 3}, 10, [](int64_t slice) { return SliceInfo{.index = slice}; });
  outlet.publish_empty({.index = 3});
  EXPECT_THAT(std::vector(store.voxels().begin(), store.voxels().end()), testing::ElementsAre(10, 20));
  outlet.finish();
  EXPECT_THAT(std::vector(store.voxels().begin(), store.voxels().end()), testing::ElementsAre(10, 20, 30, 0));
}

/// Takes ten views in a step, and reports how many of them it found in the view buffer.
class CountsViews final : public IterativeMethod {
 public:
  explicit CountsViews(const MethodContext& context)
      : views_(context.views), table_(context.table), slices_(context.slices) {}

  void begin_scan() noexcept override { done_ = found_ = 0; }
  void set_flat_field(const FlatField& /*field*/) noexcept override {}
  [[nodiscard]] bool is_due() const noexcept override { return table_.views_passed() >= done_ + 10; }
  [[nodiscard]] int64_t touched_end() const noexcept override { return table_.plan().touched(table_.reached()).end; }
  [[nodiscard]] bool has_finished(int64_t view) const noexcept override { return view < done_; }
  void report(SolverReport& report) noexcept override { report.passes = found_; }

  void run_step(bool /*previews*/) noexcept override {
    for (const int64_t end = done_ + 10; done_ < end; ++done_) found_ += views_.find(done_) != nullptr ? 1 : 0;
    slices_.settle_before(table_.plan().touched(table_.min_z(done_)).first);
  }

 private:
  const ViewRingBuffer& views_;
  const TableMotion& table_;
  SliceRingBuffer& slices_;
  int64_t done_ = 0;
  int found_ = 0;
};

TEST(StreamingSolver, DrivesAnyIterativeMethodOverEveryViewThatCame) {
  const Scanner scanner = scanner_with(kTinyHelix, "trajectory.views=273 recon.rays=measured");
  const auto backend = make_backend(scanner.runtime);
  SliceStore store(scanner, *backend, 100);
  SliceOutlet outlet(scanner.volume, *backend, {store});
  StreamingSolver solver(scanner, *backend, outlet, 1,
                         {{10, TablePlan(scanner).slices_for(10)},
                          10,
                          [](const MethodContext& /*context*/) { return std::make_unique<AnalyticMethod>(); },
                          [](const MethodContext& context) -> std::unique_ptr<IterativeMethod> {
                            return std::make_unique<CountsViews>(context);
                          }});
  auto* pixels = backend->allocate<float>(ViewLayout(scanner.detector).view_size(), Memory::device, "a test");
  solver.begin_scan();
  for (int64_t index = 0; index < 273; ++index) {
    const View view{index, scanner.trajectory.pose(index)};
    if (index < 100 || index >= 125) solver.add({{&view, 1}, pixels});
  }
  EXPECT_GT(store.voxels().size(), 0);
  EXPECT_EQ(solver.finish(273).passes, 273 - 25);
  EXPECT_EQ(store.voxels().size(), planned_slices(scanner) * scanner.volume.slice_voxels());
}

}  // namespace
}  // namespace tomoloop::test
