#pragma once

#include <optional>

#include "recon/belt/belt_gate.hpp"
#include "recon/belt/empty_belt.hpp"
#include "recon/checks/physics_checks.hpp"
#include "recon/checks/view_screen.hpp"
#include "recon/correction/flat_field_estimator.hpp"
#include "recon/correction/view_stages.hpp"
#include "recon/metal/metal_reduction.hpp"
#include "recon/snapshot/snapshot_writer.hpp"
#include "recon/solvers/pose_switch.hpp"

namespace tomoloop {

/// What is known of a scan at any time, without waiting for a device.
struct ReconCounts {
  int64_t views_without_flat = 0;  ///< Views left out because they came before any flat.
  int64_t views_without_beam = 0;  ///< Views left out because they were dark all over.
  int64_t views_off_course = 0;    ///< Views left out because the table cannot have been where they say.
  int64_t views_off_angle = 0;     ///< Views left out because their angle is at odds with their neighbours'.
  int64_t views_stray = 0;         ///< Views left out because their picture is.
  int64_t views_without_pose = 0;  ///< Views left out because their pose is not finite, is degenerate or never came.
  int64_t views_off_orbit = 0;     ///< Views left out because the solver cannot serve their pose.
  int64_t views_saturated = 0;
  int64_t views_idle = 0;    ///< Frame numbers that passed while the belt stood or backed up. They are not missing.
  int64_t views_unsent = 0;  ///< Those of them for which no frame came.
  int64_t views_empty = 0;   ///< Views of an empty belt, for which a slice was repeated.
  int64_t flats_refreshed = 0;
  int64_t references_left_out = 0;
  int64_t bad_pixels = 0;      ///< Bad pixels in the latest flat field.
  double table_mm = kNotTold;  ///< Of the latest view that was used.
  double table_offset_mm = 0;  ///< As in ViewScreen.
  bool beam_is_lost = false;
  bool lacks_flats = false;  ///< The latest view had no flats, or none with a beam.

  [[nodiscard]] int64_t views_left_out() const {
    return views_without_flat + views_without_beam + views_off_course + views_off_angle + views_stray +
           views_without_pose + views_off_orbit;
  }
};

/// Turns the positions of a FaultLog into slices.
struct SliceGrid {
  static constexpr int64_t kBeyondAll = 100'000'000'000'000'000;  ///< A range without an end reaches this slice.

  double first = 0;     ///< The position of slice 0.
  double slice_mm = 0;  ///< 0 in a circular scan, where each view weighs on all slices.

  [[nodiscard]] SliceRange slices_in(Interval positions) const noexcept;
};

struct ReconReport : ReconCounts {
  CorrectionTotals correction;
  SolverReport solver;
  FaultLog faults;
  SliceGrid grid;
  double harmless_air_offset = 0;  ///< As in `AirCheck::Outcome`.
};

/// The maximum number of views that are corrected together, and so of frames that a Reconstructor holds between calls.
int batch_views(const Scanner& scanner);

/// How many views pass while the solver does one piece of work, if it keeps up.
int64_t burst_views(const Scanner& scanner);

/// Frames in, slices out: keeps the darks and flats, screens and checks the views, gathers them into batches, corrects
/// them, and hands them through the view stages to the solver. Batches are cut by view number alone. Once made, it
/// neither allocates nor throws.
class Reconstructor final : private SliceSink {
 public:
  /// The sinks and the snapshot must outlive it.
  Reconstructor(const Scanner& scanner, Backend& backend, const ReconSinks& sinks, Snapshot* snapshot = nullptr);

  /// With `resumes`, an endless helix carries on after a break. Its darks and flats hold, and its slices begin anew.
  void begin_scan(bool resumes = false) noexcept;

  /// Projections come in rising order.
  void add(Frame frame) noexcept;

  /// `end_view` is one past the last view that was expected.
  ReconReport finish(int64_t end_view) noexcept;

  /// In place of `add`, in a scan of which only the darks and flats are wanted, for a later one. It needs no `finish`.
  void pass_by(const Frame& frame) noexcept;

  [[nodiscard]] ReconCounts counts() const noexcept;

  [[nodiscard]] FaultLog& faults() noexcept { return faults_; }
  [[nodiscard]] SliceGrid grid() const noexcept;

  /// Brings the snapshot up to date, if a reader has asked for that. The same is done after each batch.
  void offer_snapshot() noexcept;

 private:
  /// The views since the last one with a beam. The next one tells whether they are missing, or the belt has stood.
  struct Absence {
    int64_t unsent = 0;
    int64_t without_beam = 0;
    int64_t idle = 0;  ///< Of those, as far as is known.
    int64_t end = 0;   ///< One past the last of their frame numbers.
    double from = 0;   ///< The table position at which it began, as in a FaultLog.
  };

  float* take_slice() noexcept override { return slices_.take_slice(); }
  void publish(float* pixels, const SliceInfo& info) noexcept override;
  [[nodiscard]] ReconSinks own_sinks(const ReconSinks& sinks) noexcept;

  void renew_flat_field(const Frame& view) noexcept;
  void adopt_flat_field(const FlatField& field) noexcept;
  [[nodiscard]] bool place_by_pose(Frame& frame) const noexcept;
  [[nodiscard]] std::optional<OrbitFit> fit_to_orbit(Frame& frame) noexcept;
  void take_screened(bool hurry) noexcept;
  void note_absence(int64_t Absence::*kind, int64_t first, int64_t end) noexcept;
  void settle_absence(double position) noexcept;
  void use(Frame frame) noexcept;
  [[nodiscard]] bool belt_is_empty(const Frame& frame, int64_t views_lost) noexcept;
  void feed_solver() noexcept;
  void leave_out(const Frame& frame, Fault cause, int64_t& count) noexcept;
  void note_flat_faults(Interval table) noexcept;
  void note_closing_faults(int64_t end_view, const SolverReport& solved) noexcept;
  [[nodiscard]] double expected_position(int64_t view) const noexcept;
  [[nodiscard]] bool batch_is_full(int64_t next_view) const noexcept;
  void flush(const View* next) noexcept;
  void recycle(const Frame& frame) const noexcept;

  Trajectory trajectory_;
  Volume volume_;
  ToldPoses told_poses_;
  bool deviates_;  ///< The scanner file plans another path than the upright orbit.
  int batch_;
  bool lacks_calibration_;
  DiagnosticSink* diagnostics_;
  FramePool* frame_pool_;
  SliceSink& slices_;
  std::unique_ptr<MetalReduction> metal_;  ///< Null if it is off.
  SliceOutlet outlet_;
  std::unique_ptr<Solver> solver_;  ///< As the scanner file plans it.
  PoseSwitch switch_;
  ViewStages stages_;
  FlatFieldEstimator flat_fields_;
  std::unique_ptr<Corrector> corrector_;
  float* corrected_;
  std::optional<SnapshotWriter> snapshot_writer_;
  std::vector<Frame> frames_;  ///< Of the batch being gathered.
  std::vector<View> views_;    ///< One for each of `frames_`.
  bool had_views_ = false;
  BeamMonitor beam_;
  FaultLog faults_;
  ViewScreen screen_;
  PhysicsChecks physics_;
  BeltCourse course_;
  std::optional<EmptyBelt> empty_belt_;
  BeltGate gate_;
  std::optional<Absence> absence_;
  int64_t last_number_ = 0;  ///< The course's, of the last view for the solver.
  double last_final_ = 0;    ///< The position of the last final slice, as in a FaultLog.
  bool resumes_ = false;
  int64_t next_view_ = 0;  ///< One past the last view that came.
  std::optional<Frame> last_used_;
  /// The solver counts views and z from here. They are not 0 in a helix that was joined far from its start.
  int64_t origin_view_ = 0;
  double origin_mm_ = 0;
  std::optional<FlatField> new_field_;  ///< Applies from the next view that is used.
  ReconCounts counts_;
};

}  // namespace tomoloop
