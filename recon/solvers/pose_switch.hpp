#pragma once

#include <memory>
#include <vector>

#include "recon/kernels/posed/warp.hpp"
#include "recon/streaming/solver.hpp"

namespace tomoloop {

/// Moves a view's pose to that of the upright view which it fits. Returns the resampling that makes it that view.
Warp move_to_upright(View& view, const OrbitFitter& fitter, int reach) noexcept;

/// Takes each view to a solver that can use its pose. A view near the upright orbit is resampled onto it.
///
/// If a told pose is not near, and `geometry.poses` is "auto", the scan goes to a solver for free poses. A helix can do
/// that in its first batch. A circular scan can at any view, as its views are kept for that from its first told pose
/// on. The memory for both is taken when it is first needed, and is the only memory taken during a scan.
class PoseSwitch final : public Solver {
 public:
  /// `planned` is the solver of `solved`, and `input` is that or what stands before it. All must outlive this.
  PoseSwitch(const Scanner& solved, Backend& backend, SliceOutlet& outlet, int batch, Solver& planned,
             ViewReceiver& input);

  /// Whether a view whose pose was told can be used. It is asked before the view's batch is added.
  bool admits(const ViewGeometry& geometry, const OrbitFit& fit) noexcept;

  /// A view at a table position weighs on the slices within this of it, as for a FaultLog.
  [[nodiscard]] Interval reach_mm() const noexcept { return active_ == &planned_ ? planned_reach_mm_ : free_reach_mm_; }

  [[nodiscard]] const OrbitFitter& fitter() const noexcept { return fitter_; }

  void begin_scan() noexcept override;
  void set_flat_field(const FlatField& field) noexcept override;
  [[nodiscard]] float* room() noexcept override { return active_ == &planned_ ? input_.room() : nullptr; }
  void add(const ViewBatch& batch) noexcept override;
  [[nodiscard]] UnfinishedVolume unfinished() const noexcept override { return active_->unfinished(); }
  [[nodiscard]] int64_t views_off_course() const noexcept override { return active_->views_off_course(); }
  [[nodiscard]] std::optional<double> first_slice_mm() const noexcept override { return active_->first_slice_mm(); }
  bool repeat_slice() noexcept override { return active_->repeat_slice(); }
  SolverReport finish(int64_t views_expected) noexcept override { return active_->finish(views_expected); }

 private:
  [[nodiscard]] bool is_free() const noexcept { return scanner_.poses.are_free() || active_ != &planned_; }
  void begin_keeping() noexcept;
  void keep(const ViewBatch& batch) noexcept;
  void go_free(double lean_deg) noexcept;
  void add_upright(const ViewBatch& batch) noexcept;

  Scanner scanner_;
  Backend& backend_;
  SliceOutlet& outlet_;
  int batch_;
  Solver& planned_;
  ViewReceiver& input_;
  ViewLayout layout_;
  OrbitFitter fitter_;
  bool may_go_free_;
  bool has_fine_voxels_;
  int sinc_reach_;
  Interval planned_reach_mm_;
  std::unique_ptr<Warper> warper_;  ///< Null if the poses are free from the start.
  std::vector<View> upright_;       ///< A batch and its next view.

  std::unique_ptr<Solver> free_;
  Interval free_reach_mm_;
  double lean_deg_;  ///< That the solver for free poses allows for.
  float* kept_pixels_ = nullptr;
  std::vector<View> kept_views_;
  std::vector<size_t> kept_batches_;  ///< Their sizes.
  View kept_next_;

  Solver* active_;
  std::optional<FlatField> field_;
  bool had_views_ = false;
  bool is_keeping_ = false;
};

}  // namespace tomoloop
