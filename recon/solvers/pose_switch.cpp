#include "recon/solvers/pose_switch.hpp"

#include <utility>

#include "config/poses/free_poses.hpp"
#include "recon/solvers/methods.hpp"
#include "recon/streaming/table_motion.hpp"

namespace tomoloop {
namespace {

constexpr double kMaxKeptFloats = 0x1p30;

Interval slices_reached(const Scanner& solved) {
  if (!solved.trajectory.helical()) return {-HUGE_VAL, HUGE_VAL};
  const Interval reach = TablePlan(solved).reach();
  return {(reach.low - 0.5) * solved.volume.slice_mm, (reach.high + 0.5) * solved.volume.slice_mm};
}

/// Voxels that are much larger than pixels cannot show what the longer Sinc keeps.
int sinc_reach_for(const Scanner& solved) {
  const bool is_coarse = solved.volume.voxel_mm > 1.5 * pixel_width_at_axis_mm(solved) &&
                         solved.volume.slice_mm > 1.5 * pixel_height_at_axis_mm(solved);
  return is_coarse ? 2 : Sinc::kMaxReach;
}

}  // namespace

Warp move_to_upright(View& view, const OrbitFitter& fitter, int reach) noexcept {
  const Optics& optics = fitter.orbit().optics();
  const Pose move = view.fit.to_upright;
  view.pose = {view.pose.angle_deg + move.angle_deg, view.pose.z_mm + move.z_mm};
  const ViewGeometry real = lowered(view.geometry, optics.geometry().beam, move.z_mm);
  return {fitter.upright_grid(view.pose.angle_deg).as_floats(),
          PixelFinder<double>::of(optics.rays_near(real, {})).as_floats(), reach};
}

PoseSwitch::PoseSwitch(const Scanner& solved, Backend& backend, SliceOutlet& outlet, int batch, Solver& planned,
                       ViewReceiver& input)
    : scanner_(solved),
      backend_(backend),
      outlet_(outlet),
      batch_(batch),
      planned_(planned),
      input_(input),
      layout_(solved.detector),
      fitter_(solved),
      may_go_free_(solved.poses.mode == PoseMode::automatic && obstacle_to_free_poses(solved).empty() &&
                   !solved.objects.enabled),
      has_fine_voxels_(outresolves_pixels(solved)),
      sinc_reach_(sinc_reach_for(solved)),
      planned_reach_mm_(slices_reached(solved)),
      warper_(solved.poses.are_free() ? nullptr : backend.make_warper(layout_)),
      upright_(batch + 1),
      lean_deg_(solved.poses.lean_deg),
      active_(&planned) {}

void PoseSwitch::begin_scan() noexcept {
  active_ = &planned_;
  had_views_ = is_keeping_ = false;
  input_.begin_scan();
}

void PoseSwitch::set_flat_field(const FlatField& field) noexcept {
  field_ = field;
  input_.set_flat_field(field);
  if (active_ != &planned_) active_->set_flat_field(field);
}

bool PoseSwitch::admits(const ViewGeometry& geometry, const OrbitFit& fit) noexcept {
  const bool helical = scanner_.trajectory.helical();
  const double lean_deg = fitter_.orbit().optics().lean_deg(geometry);
  if (may_go_free_ && !is_free() && (!had_views_ || is_keeping_)) {
    if (!fit.is_near || (fit.moves_spot && has_fine_voxels_)) go_free(lean_deg);
    if (!helical && !is_free() && !is_keeping_) begin_keeping();
  }
  return is_free() ? !helical || lean_deg <= lean_deg_ + kLeanMarginDeg : fit.is_near;
}

void PoseSwitch::begin_keeping() noexcept {
  const auto views = static_cast<size_t>(scanner_.trajectory.views);
  if (static_cast<double>(views) * static_cast<double>(layout_.view_size()) > kMaxKeptFloats) return;
  try {
    kept_views_.reserve(views);
    kept_batches_.reserve(views);
    if (kept_pixels_ == nullptr)
      kept_pixels_ = backend_.allocate<float>(views * layout_.view_size(), Memory::device, "the views with poses");
  } catch (const std::exception&) {
    return;  // a pose that is not near will then cost its view, and give a finding
  }
  kept_views_.clear();
  kept_batches_.clear();
  is_keeping_ = true;
}

void PoseSwitch::keep(const ViewBatch& batch) noexcept {
  backend_.gather(batch.pixels, ImageStack(layout_, batch.views.size()).whole(),
                  kept_pixels_ + kept_views_.size() * layout_.view_size());
  kept_views_.insert(kept_views_.end(), batch.views.begin(), batch.views.end());
  kept_batches_.push_back(batch.views.size());
  if (batch.next != nullptr) kept_next_ = *batch.next;
}

void PoseSwitch::go_free(double lean_deg) noexcept {
  try {
    if (!free_) {
      const Scanner free = with_free_poses(scanner_, lean_deg, false);
      free_reach_mm_ = slices_reached(free);
      lean_deg_ = free.poses.lean_deg;
      free_ = make_solver(free, backend_, outlet_, batch_);
    }
  } catch (const std::exception&) {
    may_go_free_ = is_keeping_ = false;
    return;
  }
  active_ = free_.get();
  active_->begin_scan();
  if (field_) active_->set_flat_field(*field_);
  if (!std::exchange(is_keeping_, false) || !had_views_) return;

  const SlabRingBuffer begun = planned_.unfinished().buffer;
  backend_.clear(begun.voxels, begun.size());
  size_t first = 0;
  for (const size_t count : kept_batches_) {
    const View* next = first + count < kept_views_.size() ? &kept_views_[first + count] : &kept_next_;
    active_->add({std::span(kept_views_).subspan(first, count), kept_pixels_ + first * layout_.view_size(), next});
    first += count;
  }
}

void PoseSwitch::add(const ViewBatch& batch) noexcept {
  had_views_ = true;
  if (is_keeping_) keep(batch);
  if (active_ != &planned_) return active_->add(batch);
  is_free() ? input_.add(batch) : add_upright(batch);
}

void PoseSwitch::add_upright(const ViewBatch& batch) noexcept {
  const size_t count = batch.views.size();
  std::ranges::copy(batch.views, upright_.begin());
  if (batch.next != nullptr) upright_[count] = *batch.next;
  for (size_t n = 0; n < count + (batch.next != nullptr ? 1 : 0); ++n) {
    if (upright_[n].fit.is_ideal) continue;
    const Warp warp = move_to_upright(upright_[n], fitter_, sinc_reach_);
    if (n < count) warper_->warp(batch.pixels + n * layout_.view_size(), warp);
  }
  input_.add({std::span(upright_).first(count), batch.pixels, batch.next != nullptr ? &upright_[count] : nullptr});
}

}  // namespace tomoloop
