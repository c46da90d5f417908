#pragma once

#include <optional>

#include "recon/correction/beam_monitor.hpp"
#include "recon/correction/flat_field_estimator.hpp"
#include "recon/correction/slice_filters.hpp"
#include "recon/snapshot/snapshot_writer.hpp"

namespace tomoloop {

/// What is known of a scan at any time, without waiting for a device.
struct ReconCounts {
  int64_t views_without_flat = 0;  ///< Left out: they came before any flat.
  int64_t views_without_beam = 0;  ///< Left out too.
  int64_t views_off_course = 0;    ///< Likewise.
  int64_t views_saturated = 0;
  int64_t bad_pixels = 0;  ///< In the latest flat field.
  bool beam_is_lost = false;

  [[nodiscard]] int64_t views_left_out() const { return views_without_flat + views_without_beam + views_off_course; }
};

struct ReconReport : ReconCounts {
  CorrectionTotals correction;
  SolverReport solver;
};

/// Frames in, slices out: keeps the darks and flats, gathers views into batches, corrects them, and hands them to
/// the solver. Batches are cut by view number alone. After construction it neither allocates nor throws.
class Reconstructor {
 public:
  Reconstructor(const Scanner& scanner, Backend& backend, Snapshot* snapshot = nullptr);

  /// The most frames that it holds between calls.
  [[nodiscard]] int batch() const noexcept { return batch_; }

  /// How many views pass while the solver does one piece of work, if it keeps up.
  [[nodiscard]] int64_t burst_views() const noexcept { return burst_views_; }

  void begin_scan() noexcept;

  /// Projections come in rising order.
  void add(const Frame& frame, ReconSink& sink) noexcept;
  ReconReport finish(int64_t views_expected, ReconSink& sink) noexcept;

  /// In place of `add`, in a scan of which only the darks and flats are wanted, for a later one. It needs no `finish`.
  void pass_by(const Frame& frame, ReconSink& sink) noexcept;

  [[nodiscard]] ReconCounts counts() const noexcept;

  /// Brings the glimpse up to date, if that is wanted. It is also done after each batch.
  void offer_snapshot() noexcept;

 private:
  [[nodiscard]] bool batch_is_full(int64_t next_view) const noexcept;
  ReconSink& filtering(ReconSink& sink) noexcept { return slice_filters_ ? slice_filters_->before(sink) : sink; }
  void flush(const View* next, ReconSink& sink) noexcept;

  Trajectory trajectory_;
  int batch_;
  int64_t burst_views_;
  std::unique_ptr<Solver> solver_;
  ViewStages stages_;
  std::optional<SliceFilters> slice_filters_;
  FlatFieldEstimator flat_fields_;
  std::unique_ptr<Corrector> corrector_;
  float* corrected_;
  std::optional<SnapshotWriter> snapshot_writer_;
  std::vector<Frame> frames_;
  std::vector<View> views_;
  bool had_views_ = false;
  BeamMonitor beam_;
  std::optional<FlatField> new_field_;  ///< For the next view that is used.
  ReconCounts counts_;
};

}  // namespace tomoloop
