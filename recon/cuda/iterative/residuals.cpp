#include "recon/cuda/gpu.hpp"

namespace tomoloop::cuda {
namespace {

class GpuViewTransposer final : public ViewTransposer {
 public:
  GpuViewTransposer(Gpu& gpu, const MeasuredPlan& plan)
      : device_(gpu.device()),
        kernel_{plan.input, plan.rows, plan.flip_rows, gpu.table(plan.cone_cosines), {}, 0, {}} {}

  void transpose(const float* views, std::span<float* const> measured) noexcept override {
    kernel_.corrected = views;
    kernel_.views = static_cast<int>(measured.size());
    std::ranges::copy(measured, kernel_.measured);
    device_.launch(Stream::compute, kernel_);
  }

 private:
  Device& device_;
  TransposeViews kernel_;
};

class GpuResiduals final : public Residuals {
 public:
  GpuResiduals(Gpu& gpu, const ProjectorPlan& plan)
      : gpu_(gpu),
        plan_(plan),
        columns_(plan.geometry.columns),
        fan_(gpu.table(plan.column_fan)),
        cone_cosines_(plan.weighted ? gpu.table(plan.measured.cone_cosines) : nullptr),
        by_view_(gpu.allocate<ResidualSums>(RayViews::kMax * columns_, kPurpose)),
        by_pass_(gpu.allocate<ResidualSums>(plan.passes * columns_, kPurpose)),
        fetched_(gpu.allocate<ResidualSums>(columns_, kPurpose, Memory::host)) {}

  void begin_scan() noexcept override {
    gpu_.device().zero(Stream::compute, by_pass_, sizeof(ResidualSums) * plan_.passes * columns_);
  }

  void weigh(std::span<const RayView> views, const float* open_beam, int pass) noexcept override {
    in_launches(views, [&](const RayViews& share, size_t /*first*/) {
      gpu_.device().launch(Stream::compute, WeighResiduals{plan_.geometry, plan_.border_mm, plan_.ray_stride(),
                                                           plan_.weighted ? plan_.rays_size() : 0, fan_, cone_cosines_,
                                                           open_beam, by_view_, share});
      gpu_.device().launch(Stream::compute,
                           TallyResiduals{plan_.geometry.columns, share.count, by_view_, by_pass_ + pass * columns_});
    });
  }

  ResidualNorms norms(int pass) noexcept override {
    gpu_.copy_now(Stream::compute, fetched_, by_pass_ + pass * columns_, sizeof(ResidualSums) * columns_);
    ResidualSums total;
    for (const ResidualSums& column : std::span(fetched_, columns_)) total.add(column);
    return total.means();
  }

 private:
  static constexpr std::string_view kPurpose = "the residuals' sums";

  Gpu& gpu_;
  ProjectorPlan plan_;
  size_t columns_;
  const float* fan_;
  const float* cone_cosines_;
  ResidualSums* by_view_;  ///< [view of a launch][column]
  ResidualSums* by_pass_;  ///< [pass][column]
  ResidualSums* fetched_;
};

}  // namespace

std::unique_ptr<ViewTransposer> make_transposer(Gpu& gpu, const MeasuredPlan& plan) {
  return std::make_unique<GpuViewTransposer>(gpu, plan);
}

std::unique_ptr<Residuals> make_residuals(Gpu& gpu, const ProjectorPlan& plan) {
  return std::make_unique<GpuResiduals>(gpu, plan);
}

}  // namespace tomoloop::cuda
