#pragma once

#include "recon/sirt_schedule.hpp"
#include "recon/solver.hpp"

namespace tomoloop {

ProjectorPlan plan_projector(const Scanner& scanner);

/// SIRT with ordered subsets, x += relaxation C A^T R (y - A x), on a scan that need not end. Views and slices live in
/// rings, and a slice is published when the last pass has left it. The ring is longer than the published range at
/// both ends, so that no ray is cut short. A lost view is in no subset.
class Sirt final : public Solver {
 public:
  Sirt(const Scanner& scanner, Backend& backend, int batch);

  void begin_scan() noexcept override;
  void add(std::span<const View> views, const float* corrected, const View* next, SliceSink& sink) noexcept override;
  SolverReport finish(int64_t views_expected, SliceSink& sink) noexcept override;

 private:
  struct StoredView {
    int64_t index = -1;
    double angle_deg = 0;
    double z = 0;  ///< In the ring's slices.
  };

  void anchor(const View& first) noexcept;
  [[nodiscard]] double in_ring(double z_mm) const noexcept;
  void count_lost_views(int64_t end) noexcept;
  void run_step(SliceSink& sink) noexcept;
  void run(const SirtTask& task) noexcept;
  std::span<const RayView> gather(ViewRange range, SliceRange slices) noexcept;
  void publish_before(int64_t ring_end, SliceSink& sink) noexcept;
  [[nodiscard]] SliceInfo describe(int64_t ring_slice) const noexcept;

  Scanner scanner_;
  Backend& backend_;
  SirtSchedule schedule_;
  VolumeRing volume_;
  std::unique_ptr<ProjectorPair> projector_;
  size_t measured_size_ = 0;
  size_t rays_size_ = 0;
  float* measured_ = nullptr;
  float* rays_ = nullptr;
  std::vector<StoredView> stored_;
  std::vector<RayView> gathered_;
  std::vector<float*> destinations_;
  std::vector<int64_t> lost_by_slice_;  ///< A ring like the volume.

  bool anchored_ = false;
  double first_slice_mm_ = 0;
  int64_t first_slice_ = 0;  ///< Published slice 0, in the ring's numbers.
  double z_offset_ = 0;      ///< From the plan to the ring's grid, which lies on the published slices.
  int64_t slice_limit_ = 0;  ///< No more are published.
  int64_t views_counted_ = 0;
  int64_t views_end_ = 0;  ///< None from here on are expected.
  int64_t views_lost_ = 0;
  int64_t steps_ = 0;
  int64_t published_ = 0;
  int64_t retired_ = 0;  ///< The ring's slices below this one have been cleared for reuse.
  int64_t views_off_course_ = 0;
};

}  // namespace tomoloop
