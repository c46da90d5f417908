#pragma once

#include "recon/fbp/slice_averager.hpp"
#include "recon/fbp/view_weights.hpp"
#include "recon/streaming/solver.hpp"

namespace tomoloop {

/// Weights and filters the batches of a circular scan.
class ViewFiltering {
 public:
  struct Filtered {
    const float* views;
    std::span<const UprightPose> poses;
  };

  ViewFiltering(const Scanner& scanner, Backend& backend, const FilterPlan& plan, int batch);

  /// The poses are for a volume whose slice `slice` lies at `z_mm`. The result lasts until the next call.
  Filtered filter(const ViewBatch& batch, int64_t slice, double z_mm) noexcept;

  ViewWeights weights;

 private:
  double slice_mm_;
  size_t stride_;
  std::vector<float> column_weights_;
  std::vector<UprightPose> poses_;
  float* filtered_;
  std::unique_ptr<RampFilter> filter_;
};

/// The slices of a circular scan's volume that are to be made.
inline SliceRange wanted_slices(const Volume& grid) { return {grid.part.first, std::min(grid.part.end, grid.nz)}; }

/// A filter for slices that are the result. It takes the mean over a voxel that is much wider than a pixel.
FilterPlan plan_voxel_means(const Scanner& scanner, bool thin);

/// For a circular scan's slice, in which all views take part.
SliceInfo describe_slice(const Volume& grid, int64_t slice, int64_t views_missing);

/// Filtered backprojection of a circular scan (FDK for a cone). Each batch is weighted, filtered and added to a volume
/// as it arrives.
class BatchFbp {
 public:
  virtual ~BatchFbp() = default;

  virtual void begin_scan() noexcept = 0;

  /// Adds a batch to `volume`, whose slice `slice` lies at `z_mm`. It may change the batch's pixels.
  virtual void add(const ViewBatch& batch, const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept = 0;

  [[nodiscard]] virtual const ViewWeights& weights() const noexcept = 0;
};

/// On the upright orbit.
class CircularFbp final : public BatchFbp {
 public:
  /// `thin` says that the volume's slabs are single slices.
  CircularFbp(const Scanner& scanner, Backend& backend, bool thin, int batch, ShellFit fit = ShellFit::to_volume)
      : CircularFbp(scanner, backend, plan_filter(scanner, thin), batch, fit) {}
  CircularFbp(const Scanner& scanner, Backend& backend, const FilterPlan& plan, int batch, ShellFit fit);

  void begin_scan() noexcept override { filtering_.weights.begin_scan(); }
  void add(const ViewBatch& batch, const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept override;
  [[nodiscard]] const ViewWeights& weights() const noexcept override { return filtering_.weights; }

 private:
  ViewFiltering filtering_;
  std::unique_ptr<Backprojector> backprojector_;
};

/// Circular FBP as a method of its own: only reading the slices out is left for the end.
class FbpSolver final : public Solver {
 public:
  FbpSolver(const Scanner& scanner, Backend& backend, SliceOutlet& outlet, int batch);

  void begin_scan() noexcept override;
  void set_flat_field(const FlatField& /*field*/) noexcept override {}
  void add(const ViewBatch& batch) noexcept override;
  [[nodiscard]] UnfinishedVolume unfinished() const noexcept override { return {volume_, 0, fbp_->weights().scale()}; }
  SolverReport finish(int64_t views_expected) noexcept override;

 private:
  Volume grid_;
  Backend& backend_;
  SliceOutlet& outlet_;
  SlabRingBuffer volume_;
  SliceAverager averager_;
  std::unique_ptr<BatchFbp> fbp_;
  int64_t views_added_ = 0;
};

}  // namespace tomoloop
