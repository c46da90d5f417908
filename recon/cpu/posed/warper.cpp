// Resamples a view onto another detector. Threads share out the rows.
#include "recon/cpu/cpu_kernels.hpp"
#include "recon/kernels/posed/warp.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/posed/warper.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/posed/sinc-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

class CpuWarper final : public Warper {
 public:
  CpuWarper(Cpu& cpu, const ViewLayout& layout)
      : pool_(cpu.pool), layout_(layout), copy_(cpu.allocate<float>(layout.view_size(), "the view being resampled")) {}

  void warp(float* view, const Warp& warp) noexcept override {
    std::copy_n(view, layout_.view_size(), copy_);
    const int rows_at_once = groups_of(layout_.columns, 4096);
    pool_.run(groups_of(rows_at_once, layout_.rows), [&](int task, int /*worker*/) {
      for (int row = task * rows_at_once; row < std::min((task + 1) * rows_at_once, layout_.rows); ++row) {
        float* line = view + static_cast<size_t>(row) * layout_.stride;
        warp.reach == 2 ? warp_row<2>(warp, row, line) : warp_row<Sinc::kMaxReach>(warp, row, line);
      }
    });
  }

 private:
  /// The compiler vectorises the formula that all back ends share.
  template <int kReach>
  HWY_NOINLINE HWY_FLATTEN void warp_row(const Warp& given, int row, float* line) const {
    constexpr int kRun = 4 * kLanes;
    const Warp warp = given;
    const SincImage image{copy_, layout_.columns, layout_.rows, layout_.stride};
    alignas(64) std::array<float, kRun> columns;
    alignas(64) std::array<float, kRun> rows;
    for (int first = 0; first < layout_.columns; first += kRun) {
      const int count = round_up(std::min(kRun, layout_.columns - first), kLanes);
      for (int n = 0; n < count; ++n) {
        const auto source = warp.source_of(static_cast<float>(first + n), static_cast<float>(row));
        columns[n] = source.column;
        rows[n] = source.row;
      }
      for (int n = 0; n < count; n += kWidth)
        store(image.at<kReach>(load(&columns[n]), load(&rows[n])), line + first + n);
    }
  }

  ThreadPool& pool_;
  ViewLayout layout_;
  float* copy_;
};

}  // namespace

std::unique_ptr<Warper> new_warper(Cpu& cpu, const ViewLayout& layout) {
  return std::make_unique<CpuWarper>(cpu, layout);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_warper);

std::unique_ptr<Warper> make_cpu_warper(Cpu& cpu, const ViewLayout& layout) {
  return HWY_DYNAMIC_DISPATCH(new_warper)(cpu, layout);
}

}  // namespace tomoloop
#endif
