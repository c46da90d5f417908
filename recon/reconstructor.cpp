#include "recon/reconstructor.hpp"

#include <algorithm>
#include <utility>

#include "recon/correction/slice_stages.hpp"
#include "recon/solvers/methods.hpp"
#include "recon/streaming/table_motion.hpp"

namespace tomoloop {
namespace {

constexpr int kMinBatch = 4;

/// Beyond these shares of bad pixels, filling them in is guesswork, and then hopeless.
constexpr double kManyBad = 0.3;
constexpr double kTooManyBad = 0.5;

/// Beyond this, the checks of physics would find the geometry wrong, as they take the frames to be the upright orbit's.
constexpr double kHarmlessShiftPixels = 0.5;

}  // namespace

SliceRange SliceGrid::slices_in(Interval positions) const noexcept {
  if (slice_mm == 0) return {0, Part::kNoEnd};
  const auto slice = [&](double position) { return std::clamp<double>((position - first) / slice_mm, -1, kBeyondAll); };
  return {std::max<int64_t>(std::llround(std::ceil(slice(positions.low))), 0),
          std::llround(std::floor(slice(positions.high))) + 1};
}

/// More views for each pass over the volume save memory traffic, but cost memory and latency.
int batch_views(const Scanner& scanner) {
  if (scanner.runtime.small_batches) return kMinBatch;
  constexpr size_t kBatchPixels = size_t{8} << 20;
  const auto fitting = static_cast<double>(kBatchPixels) / static_cast<double>(scanner.detector.pixels());
  const double timely = scanner.trajectory.helical() ? scanner.trajectory.views_per_turn() / 16 : fitting;
  return static_cast<int>(std::clamp<double>(std::min(fitting, timely), kMinBatch, kMaxBatch)) / kMinBatch * kMinBatch;
}

int64_t burst_views(const Scanner& scanner) {
  if (!scanner.trajectory.helical()) return batch_views(scanner);
  return std::llround(plan_method(as_solved(scanner)).delay.burst_turns * scanner.trajectory.views_per_turn());
}

Reconstructor::Reconstructor(const Scanner& scanner, Backend& backend, const ReconSinks& sinks, Snapshot* snapshot)
    : trajectory_(scanner.trajectory),
      volume_(scanner.volume),
      told_poses_(scanner),
      deviates_(!scanner.deviations.is_none()),
      batch_(batch_views(scanner)),
      lacks_calibration_(scanner.correction.lacks_calibration),
      diagnostics_(sinks.diagnostics),
      frame_pool_(sinks.frames),
      slices_(sinks.slices),
      metal_(scanner.correction.metal.enabled ? std::make_unique<MetalReduction>(as_solved(scanner), backend, batch_)
                                              : nullptr),
      outlet_(scanner.volume, backend, own_sinks(sinks), slice_stages(as_solved(scanner), backend),
              metal_ ? &metal_->inlay() : nullptr),
      solver_(make_solver(as_solved(scanner), backend, outlet_, batch_)),
      switch_(as_solved(scanner), backend, outlet_, batch_, *solver_, metal_ ? metal_->before(*solver_) : *solver_),
      stages_(scanner, backend, batch_, sinks, switch_),
      flat_fields_(scanner, backend),
      corrector_(backend.make_corrector(scanner, batch_)),
      corrected_(backend.allocate<float>(batch_ * ViewLayout(scanner.detector).view_size(), Memory::device,
                                         "the corrected views")),
      beam_(scanner),
      faults_(switch_.reach_mm()),
      screen_(scanner, faults_),
      physics_(scanner, faults_),
      course_(as_solved(scanner), faults_),
      gate_(scanner, switch_, sinks.frames) {
  if (scanner.objects.enabled) empty_belt_.emplace(scanner, backend);
  if (snapshot != nullptr) snapshot_writer_.emplace(scanner, backend, switch_, *snapshot);
  frames_.reserve(batch_);
  views_.reserve(batch_);
}

ReconSinks Reconstructor::own_sinks(const ReconSinks& sinks) noexcept { return {*this, sinks.previews}; }

void Reconstructor::publish(float* pixels, const SliceInfo& info) noexcept {
  SliceInfo labelled = info;
  if (origin_mm_ != 0) labelled.z_mm += origin_mm_;
  const double position = trajectory_.slice_direction() * labelled.z_mm;
  FaultSet others = faults_.at(position);
  for (const Fault fault : {Fault::shielded, Fault::metal_not_corrected}) {  // which a slice knows of itself
    const FaultSet bit = FaultSet{1} << static_cast<int>(fault);
    const double half_mm = 0.51 * volume_.slice_mm;
    if ((info.faults & bit) != 0 && !info.preview)
      faults_.note_in_slices(fault, {position - half_mm, position + half_mm});
    others &= ~bit;
  }
  labelled.faults |= others;
  if (info.views_missing == 0) labelled.faults &= ~(FaultSet{1} << static_cast<int>(Fault::views_missing));
  if (!info.preview) last_final_ = position;
  slices_.publish(pixels, labelled);
}

void Reconstructor::begin_scan(bool resumes) noexcept {
  flat_fields_.begin_scan(resumes);
  corrector_->begin_scan();
  stages_.input().begin_scan();
  if (snapshot_writer_) snapshot_writer_->begin_scan();
  had_views_ = false;
  beam_.begin_scan();
  faults_.clear();
  faults_.set_reach(switch_.reach_mm());
  if (lacks_calibration_) faults_.note(Fault::calibration_missing, {-HUGE_VAL, HUGE_VAL});
  screen_.begin_scan();
  physics_.begin_scan();
  course_.begin_scan();
  if (empty_belt_) empty_belt_->begin_scan();
  gate_.begin_scan();
  absence_.reset();
  last_final_ = -HUGE_VAL;
  resumes_ = resumes;
  next_view_ = origin_view_ = 0;
  origin_mm_ = 0;
  last_used_.reset();
  new_field_.reset();
  counts_ = {};
}

void Reconstructor::add(Frame frame) noexcept {
  if (frame.kind != FrameKind::projection) {
    take_screened(true);
    flat_fields_.add(frame);
    return recycle(frame);
  }
  const double position = expected_position(frame.index);
  if (frame.index > next_view_ && !(resumes_ && next_view_ == 0))
    note_absence(&Absence::unsent, next_view_, frame.index);
  next_view_ = frame.index + 1;
  counts_.lacks_flats = !flat_fields_.suffice();
  if (counts_.lacks_flats) return leave_out(frame, Fault::views_without_flat, counts_.views_without_flat);
  if (flat_fields_.changed()) renew_flat_field(frame);
  counts_.lacks_flats = flat_fields_.faults().lacks_beam;
  note_flat_faults({position, position});
  const bool has_sound_pose = place_by_pose(frame);
  const BeamMonitor::Verdict verdict = beam_.judge(frame);
  counts_.views_saturated += verdict.saturated ? 1 : 0;
  if (verdict.saturated) faults_.note(Fault::saturated, {position, position});
  counts_.beam_is_lost = !verdict.has_beam;
  if (!verdict.has_beam) {
    if (last_used_ && trajectory_.helical()) take_screened(true);
    note_absence(&Absence::without_beam, frame.index, frame.index + 1);
    if (absence_) absence_->idle = course_.idle_before(frame.index + 1, screen_.pose_of(frame).z_mm);
    return recycle(frame);
  }
  if (!has_sound_pose) return leave_out(frame, Fault::pose_unfit, counts_.views_without_pose);
  screen_.add(frame, verdict);
  take_screened(false);
}

/// From here on, a told geometry is that of the solver's view. Returns false if it cannot be used.
bool Reconstructor::place_by_pose(Frame& frame) const noexcept {
  if (!frame.geometry) return true;
  const std::optional<ToldPoses::Placed> placed = told_poses_.place(*frame.geometry, frame.index, frame.pose);
  if (!placed) return false;
  frame.pose = placed->pose;
  frame.geometry = placed->geometry;
  return true;
}

/// Gives the view its geometry, unless it lies on the upright orbit as planned. Nothing if no solver can take it.
std::optional<OrbitFit> Reconstructor::fit_to_orbit(Frame& frame) noexcept {
  const bool is_told = frame.geometry.has_value();
  if (!is_told && !deviates_) return OrbitFit();
  if (!is_told) frame.geometry = switch_.fitter().orbit().at(frame.pose.angle_deg, frame.index);
  const OrbitFit fit = switch_.fitter().fit(*frame.geometry, frame.pose.angle_deg);
  if (is_told && !switch_.admits(*frame.geometry, fit)) return std::nullopt;
  faults_.set_reach(switch_.reach_mm());
  return fit;
}

void Reconstructor::renew_flat_field(const Frame& view) noexcept {
  const FlatField field = flat_fields_.update(&view);
  if (empty_belt_) empty_belt_->set_flat_field(field);
  adopt_flat_field(field);
}

void Reconstructor::adopt_flat_field(const FlatField& field) noexcept {
  new_field_ = field;
  beam_.set_flat_field(field, flat_fields_.top_count());
  physics_.set_flat_field(field);
}

void Reconstructor::note_flat_faults(Interval table) noexcept {
  const FlatFaults flats = flat_fields_.faults();
  if (flats.replaced && !flats.lacks_beam) faults_.note(Fault::references_replaced, table);
  if (flats.lacks_beam) {
    faults_.note(Fault::flats_without_beam, table);
  } else if (flats.bad_share > kManyBad) {
    faults_.note(flats.bad_share > kTooManyBad ? Fault::too_many_bad_pixels : Fault::many_bad_pixels, table,
                 100 * flats.bad_share);
  }
}

/// Where the table should be at a view, as in a FaultLog. The view's own word has not been checked yet.
double Reconstructor::expected_position(int64_t view) const noexcept {
  const double lead_mm = last_used_ ? last_used_->pose.z_mm - trajectory_.pose(last_used_->index).z_mm : 0;
  return trajectory_.slice_direction() * (trajectory_.pose(view).z_mm + lead_mm);
}

void Reconstructor::leave_out(const Frame& frame, Fault cause, int64_t& count) noexcept {
  ++count;
  const double position = expected_position(frame.index);
  faults_.note(cause, {position, position});
  recycle(frame);
}

void Reconstructor::note_absence(int64_t Absence::*kind, int64_t first, int64_t end) noexcept {
  if (!absence_) absence_ = {.from = expected_position(first)};
  *absence_.*kind += end - first;
  absence_->end = end;
  if (!last_used_ || !trajectory_.helical()) settle_absence(expected_position(end));
}

void Reconstructor::settle_absence(double position) noexcept {
  const Absence absence = *std::exchange(absence_, std::nullopt);
  const int64_t idle_unsent = std::min(absence.idle, absence.unsent);
  const int64_t idle_dark = std::min(absence.idle - idle_unsent, absence.without_beam);
  counts_.views_idle += idle_unsent + idle_dark;
  counts_.views_unsent += idle_unsent;
  counts_.views_without_beam += absence.without_beam - idle_dark;
  if (absence.unsent > idle_unsent) faults_.note(Fault::views_missing, {absence.from, position});
  if (absence.without_beam > idle_dark) faults_.note(Fault::views_without_beam, {absence.from, position});
}

void Reconstructor::take_screened(bool hurry) noexcept {
  while (const std::optional<ViewScreen::Screened> view = screen_.next(hurry)) {
    if (!view->unfit) {
      use(view->frame);
    } else if (view->unfit == Fault::table_off_course) {
      leave_out(view->frame, Fault::table_off_course, counts_.views_off_course);
    } else {
      leave_out(view->frame, *view->unfit,
                view->unfit == Fault::stray_views ? counts_.views_stray : counts_.views_off_angle);
    }
  }
}

void Reconstructor::use(Frame frame) noexcept {
  const std::optional<OrbitFit> fit = fit_to_orbit(frame);
  if (!fit) return leave_out(frame, Fault::pose_off_orbit, counts_.views_off_orbit);
  if (!fit->is_near || fit->shift_pixels > kHarmlessShiftPixels) physics_.leave_orbit();
  if (!last_used_ && trajectory_.views == 0 && (resumes_ || frame.index > trajectory_.longest_gap())) {
    origin_view_ = frame.index;
    origin_mm_ = std::round((frame.pose.z_mm - trajectory_.start_z_mm) / volume_.slice_mm) * volume_.slice_mm;
  }
  const BeltCourse::Step step = course_.follow(frame, screen_.direction());
  if (absence_ && frame.index >= absence_->end) {
    absence_->idle = step.idle;
    settle_absence(trajectory_.slice_direction() * frame.pose.z_mm);
  }
  if (step.use == BeltCourse::Use::off_course)
    return leave_out(frame, Fault::table_off_course, counts_.views_off_course);
  const int64_t views_lost = last_used_ ? step.number - last_number_ - 1 : 0;
  last_used_ = frame;
  if (step.use == BeltCourse::Use::spare) {
    ++counts_.views_idle;
    return recycle(frame);
  }
  last_number_ = frame.index = step.number;
  frame.monitor = flat_fields_.relative_flux(frame.monitor);
  if (step.starts_pass) physics_.begin_pass();
  if (!fit->is_near && frame.geometry && switch_.fitter().orbit().optics().is_steep(*frame.geometry))
    physics_.note_steep_view();
  if (!flat_fields_.faults().lacks_beam) physics_.add(frame, screen_.direction());
  const bool may_shut = belt_is_empty(frame, views_lost);
  gate_.add({frame, step.number - origin_view_, frame.pose.z_mm - origin_mm_, step.starts_pass, *fit}, may_shut);
  feed_solver();
}

/// Whether the belt is empty from the last final slice up to this view.
bool Reconstructor::belt_is_empty(const Frame& frame, int64_t views_lost) noexcept {
  if (!empty_belt_) return false;
  if (static_cast<double>(views_lost) > trajectory_.views_per_turn() / 16) empty_belt_->interrupt();
  if (const std::optional<FlatField> field = empty_belt_->add(frame)) {
    adopt_flat_field(*field);
    ++counts_.flats_refreshed;
  }
  return empty_belt_->empty_from().value_or(HUGE_VAL) <= last_final_;
}

void Reconstructor::feed_solver() noexcept {
  while (const std::optional<NumberedView> next = gate_.next()) {
    const double angle_deg = next->frame.pose.angle_deg;
    const View view{next->number,
                    {angle_deg, next->z_mm},
                    next->starts_pass,
                    next->frame.geometry ? *next->frame.geometry : switch_.fitter().orbit().upright(angle_deg),
                    next->fit};
    // A batch waits for the view after it, on whose angle the weight of its last one depends.
    if (new_field_ || batch_is_full(view.index)) flush(&view);
    if (const std::optional<FlatField> field = std::exchange(new_field_, std::nullopt)) {
      corrector_->set_flat_field(*field);
      stages_.input().set_flat_field(*field);
    }
    views_.push_back(view);
    frames_.push_back(next->frame);
  }
}

void Reconstructor::pass_by(const Frame& frame) noexcept {
  if (frame.kind != FrameKind::projection) return add(frame);
  if (flat_fields_.suffice() && flat_fields_.changed()) flat_fields_.update(&frame);
  recycle(frame);
}

ReconCounts Reconstructor::counts() const noexcept {
  ReconCounts counts = counts_;
  counts.views_off_course += switch_.views_off_course();
  if (absence_) {
    counts.views_unsent += absence_->unsent;
    counts.views_without_beam += std::max<int64_t>(absence_->without_beam - absence_->idle, 0);
  }
  counts.views_empty = gate_.views_passed_over();
  if (last_used_) counts.table_mm = last_used_->pose.z_mm;
  counts.table_offset_mm = screen_.table_offset_mm();
  counts.bad_pixels = flat_fields_.bad_pixels();
  counts.references_left_out = flat_fields_.left_out();
  return counts;
}

SliceGrid Reconstructor::grid() const noexcept {
  if (!trajectory_.helical()) return {};
  const double first_mm = (had_views_ ? switch_.first_slice_mm() : std::nullopt).value_or(volume_.first_slice_mm);
  return {trajectory_.slice_direction() * (first_mm + origin_mm_) +
              static_cast<double>(volume_.part.first) * volume_.slice_mm,
          volume_.slice_mm};
}

ReconReport Reconstructor::finish(int64_t end_view) noexcept {
  take_screened(true);
  const int64_t idle_before = counts_.views_idle;
  if (absence_) settle_absence(expected_position(absence_->end - absence_->idle));
  physics_.finish();
  gate_.open();
  feed_solver();
  flush(nullptr);
  const CorrectionTotals totals = corrector_->totals();
  if (snapshot_writer_) snapshot_writer_->end_scan(totals);
  if (end_view > next_view_)
    faults_.note(Fault::views_missing, {expected_position(next_view_), expected_position(end_view)});
  const int64_t solver_end =
      course_.number_of(end_view - (counts_.views_idle - idle_before)) - origin_view_ - gate_.numbers_cut();
  const SolverReport solved = had_views_ ? switch_.finish(solver_end) : SolverReport();
  outlet_.finish();
  note_closing_faults(end_view, solved);
  return {counts(), totals, solved, faults_, grid(), physics_.harmless_offset()};
}

void Reconstructor::note_closing_faults(int64_t end_view, const SolverReport& solved) noexcept {
  // A penalty lets the residual grow a little. A NaN fails the comparison.
  if (const auto norms = std::span(solved.norms).first(solved.passes);
      !norms.empty() &&
      !(norms.back().residual <= 2 * std::ranges::min(norms, {}, &ResidualNorms::residual).residual + 1e-3))
    faults_.note(Fault::residuals_rise, {-HUGE_VAL, HUGE_VAL});
  if (!trajectory_.helical() || volume_.nz == 0 || next_view_ < end_view || !last_used_) return;
  const double last_slice =
      grid().first +
      static_cast<double>(std::min(volume_.nz, volume_.part.end) - volume_.part.first - 1) * volume_.slice_mm;
  const double reached = expected_position(end_view);
  const double planned = trajectory_.slice_direction() * (trajectory_.pose(end_view).z_mm - volume_.first_slice_mm);
  const bool was_planned = planned >= static_cast<double>(volume_.nz - 1) * volume_.slice_mm;
  if (was_planned && reached < last_slice - volume_.slice_mm)
    faults_.note(Fault::table_fell_short, {reached, last_slice}, last_slice - reached);
}

void Reconstructor::offer_snapshot() noexcept {
  if (snapshot_writer_ && snapshot_writer_->owes_progress()) snapshot_writer_->show_progress(corrector_->totals());
}

bool Reconstructor::batch_is_full(int64_t next_view) const noexcept {
  const auto size = std::ssize(views_);
  // Toward the end of a circular scan the batches shrink, so that little is left to do after the last view.
  const bool near_end = !trajectory_.helical() && trajectory_.views - next_view < 2 * size;
  return size == batch_ || (near_end && size % kMinBatch == 0);
}

void Reconstructor::flush(const View* next) noexcept {
  if (views_.empty()) return;
  float* const room = stages_.input().room();
  float* const corrected = room != nullptr ? room : corrected_;
  corrector_->correct(frames_, corrected);
  if (diagnostics_ != nullptr) diagnostics_->note_corrected();
  if (snapshot_writer_) snapshot_writer_->add(views_, frames_, corrected, next == nullptr);
  for (const Frame& frame : frames_) recycle(frame);
  const int64_t off_course = switch_.views_off_course();
  stages_.input().add({views_, corrected, next});
  if (switch_.views_off_course() > off_course)
    faults_.note(Fault::table_off_course, {trajectory_.slice_direction() * frames_.front().pose.z_mm,
                                           trajectory_.slice_direction() * frames_.back().pose.z_mm});
  had_views_ = true;
  frames_.clear();
  views_.clear();
  if (next != nullptr) offer_snapshot();
}

void Reconstructor::recycle(const Frame& frame) const noexcept {
  if (frame_pool_ != nullptr) frame_pool_->recycle(frame.pixels);
}

}  // namespace tomoloop
