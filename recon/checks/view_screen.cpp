#include "recon/checks/view_screen.hpp"

#include <algorithm>
#include <numeric>

#include "recon/correction/reference_group.hpp"

namespace tomoloop {
namespace {

/// An angle this many steps off its place has overtaken a neighbour, which uneven steps never do.
constexpr double kOutOfOrder = 1.25;

/// Pictures that differ by less than this are alike, however calm the scan: 6% in flux, or 3% of the pixels lost.
constexpr float kAlike = 0.03F;

/// The unit, as a factor, that brings a pace to 1 within `tolerance`; else 1.
double unit_for(double pace, std::initializer_list<double> units, double tolerance) {
  for (const double unit : units) {
    if (std::abs(pace * unit - 1) < tolerance) return unit;
  }
  return 1;
}

}  // namespace

ViewScreen::ViewScreen(const Scanner& scanner, FaultLog& faults)
    : plan_(scanner.trajectory),
      table_tolerance_mm_(scanner.volume.slice_mm * (plan_.helical() ? 0.5 : 1.5) + plan_.table_tolerance_mm),
      has_air_columns_(!scanner.correction.air_columns.empty()),
      needs_rising_angles_(scanner.recon.rebinned() || (plan_.helical() && !scanner.recon.iterative())),
      faults_(faults) {}

void ViewScreen::begin_scan() noexcept {
  count_ = 0;
  has_units_ = false;
  table_offset_mm_ = 0;
  last_.reset();
  is_orderly_ = true;
  usual_difference_ = 0;
}

void ViewScreen::add(const Frame& frame, const BeamMonitor::Verdict& beam) noexcept {
  Held& view = held_[count_++] = {frame, {}, beam.levels};
  if (has_units_) fill_pose(view);
}

Interval ViewScreen::place(const Held& view) const noexcept {
  const double position = plan_.slice_direction() * view.pose.z_mm;
  return {position, position};
}

/// How fast a told value changes over the held views, in its planned pace; NaN if the views do not agree on that.
double ViewScreen::common_pace(double Pose::*part, double planned_per_view) const noexcept {
  std::array<double, kMaxHeld> paces = {};
  int count = 0;
  for (int n = 1; n < count_; ++n) {
    const Frame& from = held_[n - 1].frame;
    const Frame& to = held_[n].frame;
    const double pace =
        (to.pose.*part - from.pose.*part) / (static_cast<double>(to.index - from.index) * planned_per_view);
    if (std::isfinite(pace)) paces[count++] = pace;
  }
  for (const double pace : std::span(paces).first(count)) {
    const auto alike = std::count_if(paces.begin(), paces.begin() + count,
                                     [&](double other) { return std::abs(other - pace) <= 0.2 * std::abs(pace); });
    if (alike >= 2 && 2 * alike >= count) return pace;
  }
  return kNotTold;
}

void ViewScreen::find_units() noexcept {
  const std::span views = std::span(held_).first(count_);
  const double turning = common_pace(&Pose::angle_deg, plan_.step_deg);
  const double feeding = std::abs(common_pace(&Pose::z_mm, plan_.feed_mm_per_view()));
  // Radians, turns and millidegrees; metres and micrometres. A slow belt must not pass for centimetres or inches.
  units_ = {unit_for(std::abs(turning), {degrees(1), 360, 1e-3}, 0.1),
            unit_for(feeding, {1e3, 1e-3}, 0.25) * unit_for(feeding, {25.4, 10}, 0.002)};
  zero_is_untold_ =
      count_ == kMaxHeld && std::ranges::all_of(views, [](const Held& view) { return view.frame.pose.angle_deg == 0; });
  if (held_[0].frame.geometry) {
    units_ = {1, 1};
    zero_is_untold_ = false;
  }
  for (Held& view : views) fill_pose(view);
  int forward = 0;
  for (int n = 1; n < count_; ++n) {
    const double step = std::remainder(held_[n].pose.angle_deg - held_[n - 1].pose.angle_deg, 360);
    const double planned = static_cast<double>(held_[n].frame.index - held_[n - 1].frame.index) * plan_.step_deg;
    if (std::abs(planned) < 90 && step != 0) forward += step * planned > 0 ? 1 : -1;
  }
  direction_ = std::copysign(1.0, forward >= 0 ? plan_.step_deg : -plan_.step_deg);
  has_units_ = true;
}

void ViewScreen::fill_pose(Held& view) noexcept {
  zero_is_untold_ = zero_is_untold_ && view.frame.pose.angle_deg == 0;
  view.pose = pose_of(view.frame);
}

Pose ViewScreen::pose_of(const Frame& frame) const noexcept {
  const Pose told = frame.pose;
  Pose pose = plan_.pose(frame.index);
  if (!std::isnan(told.angle_deg) && !zero_is_untold_) pose.angle_deg = told.angle_deg * units_.angle_deg;
  if (std::isnan(told.z_mm) || (zero_is_untold_ && told.z_mm == 0)) return pose;
  pose.z_mm = told.z_mm * units_.z_mm + table_offset_mm_;
  const double near_mm = last_ ? last_->pose.z_mm : held_[0].frame.pose.z_mm * units_.z_mm;
  if (!std::isnan(near_mm)) pose.z_mm = plan_.unwrapped_mm(pose.z_mm, near_mm);
  return pose;
}

/// How many steps more than planned the gantry has turned.
double ViewScreen::surplus_steps(const Held& from, const Held& to) const noexcept {
  const double step = std::abs(plan_.step_deg);
  const double planned = static_cast<double>(to.frame.index - from.frame.index) * step;
  return std::remainder(direction_ * (to.pose.angle_deg - from.pose.angle_deg) - planned, 360) / step;
}

bool ViewScreen::turns_back(const Held& from, const Held& to) const noexcept {
  return surplus_steps(from, to) + static_cast<double>(to.frame.index - from.frame.index) < 1 - kOutOfOrder;
}

bool ViewScreen::table_can_go(const Held& from, const Held& to) const noexcept {
  const double travel = plan_.slice_direction() * (to.pose.z_mm - from.pose.z_mm);
  const double planned = static_cast<double>(to.frame.index - from.frame.index) * std::abs(plan_.feed_mm_per_view());
  return travel >= -table_tolerance_mm_ && travel <= kMaxSpeed * planned + table_tolerance_mm_;
}

float ViewScreen::difference(const Held& a, const Held& b, Flux flux) const noexcept {
  const auto total = [](const Held& view) { return std::accumulate(view.levels.begin(), view.levels.end(), 0.F); };
  float scale = 1;
  if (flux == Flux::corrected) scale = has_air_columns_ ? total(a) / total(b) : a.frame.monitor / b.frame.monitor;
  if (!is_reading(scale)) scale = 1;
  // Each spot's share is bounded, so that a zinger counts for little.
  float sum = 0;
  for (size_t n = 0; n < a.levels.size(); ++n) {
    const float other = scale * b.levels[n];
    sum += std::abs(a.levels[n] - other) / (std::abs(a.levels[n]) + std::abs(other) + 0.02F);
  }
  return sum / static_cast<float>(a.levels.size());
}

bool ViewScreen::is_doubtful() const noexcept {
  const Held& view = held_[0];
  return !last_ || std::abs(surplus_steps(*last_, view)) > kOutOfOrder || !table_can_go(*last_, view) ||
         difference(*last_, view, Flux::corrected) > kAlike + 4 * usual_difference_;
}

bool ViewScreen::angle_is_wrong() const noexcept {
  const Held& view = held_[0];
  if (!last_) {
    if (count_ < 4) return false;
    const bool rest_is_even =
        std::abs(surplus_steps(held_[1], held_[2])) < 0.6 && std::abs(surplus_steps(held_[2], held_[3])) < 0.6;
    return rest_is_even && (turns_back(view, held_[1]) || surplus_steps(view, held_[1]) > 2.5);
  }
  const double surplus = surplus_steps(*last_, view);
  if (!is_orderly_ || std::abs(surplus) <= kOutOfOrder) return false;
  if (later().empty()) return turns_back(*last_, view) || surplus > std::max(20 / std::abs(plan_.step_deg), 4.0);
  return std::ranges::any_of(later(), [&](const Held& next) {
    return std::abs(surplus_steps(*last_, next)) <= kOutOfOrder && (turns_back(*last_, view) || turns_back(view, next));
  });
}

/// After a stop, a helix may go on at any angle. The views after this one then bear it out.
bool ViewScreen::gantry_restarts() const noexcept {
  return plan_.helical() && std::abs(surplus_steps(*last_, held_[0])) > kOutOfOrder && !later().empty() &&
         std::ranges::all_of(later(), [&](const Held& next) {
           return next.pose.angle_deg != held_[0].pose.angle_deg &&
                  std::abs(surplus_steps(held_[0], next)) <= kOutOfOrder;
         });
}

/// Several exposures at one angle are in order, where the method can use them. A long run is a stuck encoder.
bool ViewScreen::angle_stands() noexcept {
  const Held& view = held_[0];
  if (!last_ || view.pose.angle_deg != last_->pose.angle_deg) standing_since_ = view.frame.index;
  if (!last_ || gantry_restarts()) return false;
  const auto views = static_cast<double>(view.frame.index - last_->frame.index);
  if (needs_rising_angles_ && surplus_steps(*last_, view) + views < 1e-6) return true;
  return static_cast<double>(view.frame.index - standing_since_) > std::max(5 / std::abs(plan_.step_deg), 16.0);
}

/// A belt that stops coasts or backs up unseen, and leaves a break in the frame numbers, the angles or the picture. An
/// encoder that jumps leaves none.
bool ViewScreen::belt_has_moved() const noexcept {
  if (!plan_.helical()) return false;
  const Held& view = held_[0];
  const double travel = plan_.slice_direction() * (view.pose.z_mm - last_->pose.z_mm);
  const bool has_break = view.frame.index > last_->frame.index + 1 ||
                         std::abs(surplus_steps(*last_, view)) > kOutOfOrder ||
                         difference(*last_, view, Flux::corrected) > kAlike / 8 + 4 * usual_difference_;
  return has_break ? std::abs(travel) <= plan_.longest_move_mm()
                   : travel > 0 && travel <= std::abs(plan_.feed_mm_per_turn);
}

bool ViewScreen::table_is_wrong() noexcept {
  Held& view = held_[0];
  const auto follows = [&](const Held& from) {
    return std::ranges::any_of(later(), [&](const Held& next) { return table_can_go(from, next); });
  };
  if (!last_) return count_ >= 3 && table_can_go(held_[1], held_[2]) && !follows(view);
  if (table_can_go(*last_, view)) return false;
  if (follows(*last_) || !follows(view)) return true;
  if (belt_has_moved()) return false;
  // The encoder was reset, or has wrapped round. The scan goes on from where the table was.
  const double planned_mm = static_cast<double>(view.frame.index - last_->frame.index) * plan_.feed_mm_per_view();
  const double jump_mm = view.pose.z_mm - last_->pose.z_mm - planned_mm;
  table_offset_mm_ -= jump_mm;
  for (Held& held : std::span(held_).first(count_)) fill_pose(held);
  faults_.note(Fault::table_jumped, place(view), jump_mm);
  return false;
}

bool ViewScreen::picture_stands_out(Flux flux) const noexcept {
  const Held& view = held_[0];
  if (last_ && !later().empty()) {
    return std::ranges::any_of(later(), [&](const Held& next) {
      const float usual = std::max(difference(*last_, next, flux), usual_difference_);
      return std::min(difference(*last_, view, flux), difference(view, next, flux)) > kAlike + 4 * usual;
    });
  }
  // At a scan's ends there is a neighbour on one side only, and so more has to speak against the view.
  if (last_) {
    return view.frame.index == last_->frame.index + 1 && usual_difference_ > 0 &&
           difference(*last_, view, flux) > 2 * kAlike + 8 * usual_difference_;
  }
  if (count_ < 4 || held_[1].frame.index != view.frame.index + 1) return false;
  const float usual = std::max(difference(held_[1], held_[2], flux), difference(held_[2], held_[3], flux));
  return difference(view, held_[1], flux) > 2 * kAlike + 8 * usual;
}

bool ViewScreen::picture_is_wrong() noexcept {
  if (!picture_stands_out(Flux::corrected)) return false;
  if (has_air_columns_ || picture_stands_out(Flux::as_sent)) return true;
  held_[0].frame.monitor = (last_ ? *last_ : held_[1]).frame.monitor;  // it alone is at odds with the neighbours
  return false;
}

std::optional<Fault> ViewScreen::judge() noexcept {
  const bool doubtful = is_doubtful();
  // Outside a helix, views with poses of their own may come from any side.
  const bool has_an_order = plan_.helical() || !held_[0].frame.geometry;
  if (has_an_order && ((doubtful && angle_is_wrong()) || angle_stands())) return Fault::angle_off_course;
  if (doubtful && table_is_wrong()) return Fault::table_off_course;
  if (doubtful && picture_is_wrong()) return Fault::stray_views;
  const Held& view = held_[0];
  if (last_) {
    is_orderly_ = std::abs(surplus_steps(*last_, view)) <= kOutOfOrder;
    const float change = difference(*last_, view, Flux::corrected);
    usual_difference_ += (change - usual_difference_) / (usual_difference_ > 0 ? 8.F : 1.F);
  }
  if (units_.angle_deg != 1) faults_.note(Fault::angles_in_other_unit, place(view), units_.angle_deg);
  if (units_.z_mm != 1) faults_.note(Fault::table_in_other_unit, place(view), units_.z_mm);
  if (view.frame.pose.angle_deg == 0 && view.pose.angle_deg != 0) faults_.note(Fault::angles_all_zero, place(view));
  last_ = view;
  return std::nullopt;
}

std::optional<ViewScreen::Screened> ViewScreen::next(bool hurry) noexcept {
  if (count_ == 0) return std::nullopt;
  if (!hurry && (last_ ? count_ < 3 && is_doubtful() : count_ < kMaxHeld)) return std::nullopt;
  if (!has_units_) find_units();
  const std::optional<Fault> unfit = judge();
  Screened screened{held_[0].frame, unfit};
  screened.frame.pose = held_[0].pose;
  std::shift_left(held_.begin(), held_.begin() + count_--, 1);
  return screened;
}

}  // namespace tomoloop
