#pragma once

#include "recon/iterative/sirt_schedule.hpp"
#include "recon/streaming/slice_ring_buffer.hpp"
#include "recon/streaming/view_ring_buffer.hpp"

namespace tomoloop {

/// The iterative methods, with ordered subsets. A lost view is in no subset.
///
///     SIRT             x += relaxation C A^T R (y - A x)
///     weighted SIRT    x += relaxation C A^T W (y - A x), where C inverts A^T W A 1 (Wagner 2.2)
///     SPS              either, with a Huber penalty's slope in the numerator and its greatest curvature in C
///
/// The penalty's weight at a voxel is in proportion to the data's there. So it is shared out among subsets and steps
/// as the data are, and gives the same sharpness at any dose.
class Sirt {
 public:
  Sirt(const Scanner& scanner, Backend& backend, const TableMotion& table, const ViewRingBuffer& views,
       SliceRingBuffer& slices);

  void begin_scan() noexcept;
  void set_flat_field(const FlatField& field) noexcept;

  /// The next step is due when so many views have been passed, and touches no slice from `touched_end` on.
  [[nodiscard]] int64_t due_views() const noexcept { return schedule_.due_views(steps_ + 1); }
  [[nodiscard]] int64_t touched_end() const noexcept;

  /// With `previews`, each pass offers a slice.
  void run_step(bool previews, SliceSink& sink) noexcept;

  /// Whether all passes have had this view.
  [[nodiscard]] bool has_finished(int64_t view) const noexcept { return view < schedule_.finished_views(steps_); }
  void report(SolverReport& report) noexcept;

 private:
  /// Returns the slices that it has moved.
  SliceRange run(const SirtTask& task) noexcept;
  [[nodiscard]] int64_t lowest_slice(int64_t view) const noexcept;
  [[nodiscard]] SliceRange touched_by(ViewRange range) const noexcept;
  std::span<const RayView> gather(ViewRange range, SliceRange slices) noexcept;

  Recon recon_;
  Backend& backend_;
  const TableMotion& table_;
  const ViewRingBuffer& views_;
  SliceRingBuffer& slices_;
  SirtSchedule schedule_;
  MeasuredPlan measured_;
  std::unique_ptr<ProjectorPair> projector_;
  std::unique_ptr<Residuals> residuals_;
  std::unique_ptr<Stencils> stencils_;  ///< For SPS.
  Step step_;
  size_t rays_size_ = 0;
  float* rays_ = nullptr;
  float* slopes_ = nullptr;
  float* open_beam_ = nullptr;
  std::vector<float> staged_beam_;
  std::vector<RayView> gathered_;
  int64_t steps_ = 0;
};

}  // namespace tomoloop
