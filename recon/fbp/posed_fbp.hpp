#pragma once

#include "recon/fbp/fbp.hpp"
#include "recon/kernels/posed/posed_pair.hpp"

namespace tomoloop {

/// FBP for free poses near an orbit. A view is first resampled onto a detector that faces its source squarely, with its
/// rows along the source's path. Each ray is then weighted by how far the source has moved across it, which holds on
/// any closed path in a plane, and on a circle is FDK's weight. The general pair backprojects.
class PosedFbp final : public BatchFbp {
 public:
  /// With `keeps_pixels`, the batches are left as they are.
  PosedFbp(const Scanner& scanner, Backend& backend, const SlabRingBuffer& volume, int batch,
           bool keeps_pixels = false);

  /// The scanner whose voxels are the spans at which FBP samples a view: the faces' cells, if its poses are free.
  static Scanner as_sampled(Scanner scanner);

  void begin_scan() noexcept override;
  void add(const ViewBatch& batch, const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept override;
  [[nodiscard]] const ViewWeights& weights() const noexcept override { return weights_; }

 private:
  /// A view's central ray, and the unit vectors across it.
  struct Frame {
    Vec3<double> point;  ///< On the detector.
    Vec3<double> along;
    Vec3<double> column_axis;
    Vec3<double> row_axis;
  };

  /// The source of a view. That of a parallel beam lies at a distance of 1.
  struct Station {
    int64_t index;
    double angle_deg;
    Vec3<double> source;
  };

  [[nodiscard]] Frame frame_of(const ViewGeometry& view) const noexcept;
  [[nodiscard]] Station station_of(const View& view) const noexcept;
  void follow_path(const ViewBatch& batch) noexcept;
  [[nodiscard]] ViewGeometry squared(const ViewGeometry& view, const Frame& frame) const noexcept;
  void resample(float* pixels, const ViewGeometry& from, const ViewGeometry& to) noexcept;

  Backend& backend_;
  Optics optics_;
  double step_deg_;
  double slice_mm_;
  FilterPlan filter_plan_;
  ViewWeights weights_;
  PosedPair pair_;
  std::unique_ptr<Warper> warper_;
  std::unique_ptr<RampFilter> filter_;
  float* copies_;  ///< Null unless the batches are left as they are.
  float* filtered_;
  std::vector<float> fan_tangents_;
  std::vector<float> column_weights_;
  std::vector<View> turned_;              ///< The batch and its next view, with angles that rise along the columns.
  std::vector<Frame> frames_;             ///< For each view of the batch, as are the next two.
  std::vector<Vec3<double>> velocities_;  ///< Of the source, for each radian.
  std::vector<PosedView> views_;
  std::optional<Station> last_;
  Vec3<double> travel_;  ///< The sum of the velocities so far, along the detector's columns and rows.
  double sense_ = 1;     ///< -1 if the source moves against the columns as the angle rises.
};

}  // namespace tomoloop
