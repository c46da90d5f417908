#include "recon/correction/slice_stages.hpp"

#include <array>

#include "recon/correction/slice_filters.hpp"

namespace tomoloop {
namespace {

struct SliceStageRow {
  bool (*is_on)(const Scanner&);
  int64_t (*delay_slices)(const Scanner&);
  std::unique_ptr<SliceStage> (*make)(const Scanner&, Backend&, SliceReceiver& next);
};

template <class Stage>
constexpr SliceStageRow slice_stage() {
  return {Stage::is_on, Stage::delay_slices,
          [](const Scanner& scanner, Backend& backend, SliceReceiver& next) -> std::unique_ptr<SliceStage> {
            return std::make_unique<Stage>(scanner, backend, next);
          }};
}

/// Every slice stage, in the order in which slices pass them.
constexpr std::array kSliceStages = {
    slice_stage<SliceFilters>(),
};

}  // namespace

std::vector<SliceStageMaker> slice_stages(const Scanner& solved, Backend& backend) {
  std::vector<SliceStageMaker> makers;
  for (const SliceStageRow& stage : kSliceStages) {
    if (stage.is_on(solved))
      makers.emplace_back([stage, solved, &backend](SliceReceiver& next) { return stage.make(solved, backend, next); });
  }
  return makers;
}

int64_t slice_stage_delay(const Scanner& solved) {
  int64_t delay = 0;
  for (const SliceStageRow& stage : kSliceStages) delay += stage.is_on(solved) ? stage.delay_slices(solved) : 0;
  return delay;
}

}  // namespace tomoloop
