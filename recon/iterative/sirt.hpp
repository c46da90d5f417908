#pragma once

#include "recon/iterative/momentum.hpp"
#include "recon/iterative/ray_system.hpp"
#include "recon/iterative/regulariser.hpp"
#include "recon/iterative/sirt_schedule.hpp"
#include "recon/streaming/method.hpp"

namespace tomoloop {

/// SIRT with ordered subsets. A lost view is in no subset.
///
///     SIRT             x += relaxation C A^T R (y - A x)
///     weighted SIRT    x += relaxation C A^T W (y - A x), where C inverts A^T W A 1 (Wagner 2.2)
///     SPS              either, with a regulariser's slope in the numerator and its maximum curvature in C
///
/// The penalty's weight at a voxel is in proportion to the data's there. So it is shared out among subsets and steps
/// as the data are, and gives the same sharpness at any dose.
class Sirt final : public IterativeMethod {
 public:
  explicit Sirt(const MethodContext& context, std::unique_ptr<Regulariser> regulariser = nullptr);

  static MethodPlan plan(const Scanner& scanner);

  /// What it asks of its projector pair.
  static ProjectorLoad projector_load(const Scanner& scanner);

  void begin_scan() noexcept override;
  void set_flat_field(const FlatField& field) noexcept override { rays_->set_flat_field(field); }
  [[nodiscard]] bool is_due() const noexcept override {
    return table_.views_passed() >= schedule_.due_views(steps_ + 1);
  }
  [[nodiscard]] int64_t touched_end() const noexcept override;
  [[nodiscard]] int64_t views_end() const noexcept override { return (steps_ + 1) * schedule_.step_views(); }
  void run_step(bool previews) noexcept override;
  [[nodiscard]] bool has_finished(int64_t view) const noexcept override {
    return view < schedule_.finished_views(steps_);
  }
  void report(SolverReport& report) noexcept override;

 private:
  /// Returns the slices that the task has changed.
  SliceRange run(const SirtTask& task) noexcept;
  [[nodiscard]] int64_t lowest_slice(int64_t view) const noexcept;
  [[nodiscard]] SliceRange touched_by(ViewRange range) const noexcept;
  std::span<const RaySystem::Member> gather(ViewRange range) noexcept;

  Recon recon_;
  const TableMotion& table_;
  const ViewRingBuffer& views_;
  SliceRingBuffer& slices_;
  SirtSchedule schedule_;
  std::unique_ptr<RaySystem> rays_;
  const SliceChoice* choice_;
  Momentum momentum_;
  std::unique_ptr<Regulariser> regulariser_;  ///< Null for none.
  Step step_;
  float* slopes_ = nullptr;
  std::vector<RaySystem::Member> gathered_;
  int64_t steps_ = 0;
};

}  // namespace tomoloop
