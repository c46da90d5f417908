#include "recon/streaming/table_motion.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

/// How many slices farther than a voxel's own sides the projector's basis function extends.
double basis_overhang(const Recon& recon) {
  if (recon.projector == Projector::blob) return kBlobRadius - 0.5;
  return recon.projector == Projector::joseph ? 0.5 : 0;
}

/// Each rebinned ray has a source of its own, which is ahead of its view's or behind it.
Interval rebinned_reach(const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  const auto [beam, sod, sdd] = scanner.geometry;
  const double radius = solved_radius_mm(scanner);
  const double field = ray_offset_mm(scanner, long_side_columns(detector));
  const double bottom = -(upright_geometry(scanner, {0, detector.rows}).center_row + 0.5) * detector.pixel_height_mm;
  Interval reach = {HUGE_VAL, -HUGE_VAL};
  for (int angle_deg = 0; angle_deg <= 180; ++angle_deg) {
    const double fan_rad = fan_angle_at_offset_rad(scanner, std::min(radius * std::sin(radians(angle_deg)), field));
    const double rise = kMaxSpeed * std::abs(scanner.trajectory.feed_mm_per_turn) * degrees(fan_rad) / 360;
    const double distance = sod * std::cos(fan_rad) + radius * std::cos(radians(angle_deg));
    const double scale = beam != Beam::cone ? 1 : distance / sdd * (scanner.curved() ? 1 : std::cos(fan_rad));
    reach = {std::min(reach.low, bottom * scale - rise),
             std::max(reach.high, (bottom + detector.rows * detector.pixel_height_mm) * scale + rise)};
  }
  return {reach.low / scanner.volume.slice_mm, reach.high / scanner.volume.slice_mm};
}

Interval reach_in_slices(const Scanner& scanner) {
  if (scanner.recon.rebinned()) return rebinned_reach(scanner);
  const Interval reach = scanner.trajectory.helical() ? reach_along_feed_mm(scanner)
                         : scanner.poses.are_free()   ? solved_heights_mm(scanner)
                                                      : reach_mm(scanner, rows_in_use(scanner));
  const double overhang = basis_overhang(scanner.recon);
  return {reach.low / scanner.volume.slice_mm - overhang, reach.high / scanner.volume.slice_mm + overhang};
}

}  // namespace

TablePlan::TablePlan(const Scanner& scanner)
    : helical_(scanner.trajectory.helical()),
      steady_(needs_steady_table(scanner)),
      reach_(reach_in_slices(scanner)),
      z_per_view_(std::abs(scanner.trajectory.feed_mm_per_view()) / scanner.volume.slice_mm),
      // Half a slice of the tolerance is for aligning the buffer's grid with the published slices.
      tolerance_(0.5 + (helical_ ? scanner.trajectory.table_tolerance_mm / scanner.volume.slice_mm : 1)),
      back_up_(usable_back_up_mm(scanner) > scanner.trajectory.table_tolerance_mm
                   ? 1 + usable_back_up_mm(scanner) / scanner.volume.slice_mm
                   : tolerance_),
      first_z_(tolerance_ - reach_.low + 1) {}

SliceRange TablePlan::touched(double z) const noexcept {
  return {static_cast<int64_t>(std::floor(z + reach_.low + 0.5)),
          static_cast<int64_t>(std::floor(z + reach_.high + 0.5)) + 1};
}

int64_t TablePlan::slices_for(int64_t views) const noexcept {
  const double travel = static_cast<double>(views) * z_per_view_ * (steady_ ? 1 : kMaxSpeed);
  const double span = travel + reach_.high - reach_.low + 2 * tolerance_;
  return round_up<int64_t>(std::llround(span) + 4, kLanes) + (helical_ ? kLanes : 0);
}

TableMotion::TableMotion(const Scanner& scanner, int64_t views)
    : trajectory_(scanner.trajectory), grid_(scanner.volume), plan_(scanner), reached_(bounded(views) + 2) {}

void TableMotion::begin_scan() noexcept {
  anchored_ = false;
  passed_ = 0;
  z_ = reached_[0] = plan_.z(-1);
  ceiling_ = z_ + plan_.tolerance();
}

/// Aligns the buffer's grid with the published slices. If the first view says that the table is elsewhere than planned,
/// the whole scan is moved there.
void TableMotion::anchor(const View& first) noexcept {
  double shift_mm = first.pose.z_mm - trajectory_.pose(first.index).z_mm;
  if (std::abs(shift_mm) <= (plan_.tolerance() - 0.5) * grid_.slice_mm / 2) shift_mm = 0;
  const bool follows = trajectory_.helical() && grid_.first_slice_follows_table;
  first_slice_mm_ = grid_.first_slice_mm + (follows ? shift_mm : 0);
  const double ahead_mm = trajectory_.slice_direction() * (first_slice_mm_ - trajectory_.start_z_mm - shift_mm);
  const double first_slice = std::clamp(plan_.z(0) + ahead_mm / grid_.slice_mm, -1e17, 1e17);
  first_slice_ = std::llround(first_slice);
  z_ = reached_[0] = plan_.z(-1) + static_cast<double>(first_slice_) - first_slice;
  anchored_ = true;
}

std::optional<double> TableMotion::place(const View& view) noexcept {
  if (!anchored_) anchor(view);
  const double z = static_cast<double>(first_slice_) +
                   trajectory_.slice_direction() * (view.pose.z_mm - first_slice_mm_) / grid_.slice_mm;
  const double maximum =
      plan_.steady() ? plan_.z(view.index) + plan_.tolerance()
                     : ceiling_ + kMaxSpeed * plan_.z_per_view() * static_cast<double>(view.index + 1 - passed_);
  const double minimum =
      plan_.steady() ? min_z(view.index) : std::max(reached() - plan_.back_up(), plan_.z(0) - plan_.tolerance());
  if (z >= minimum && z <= maximum) return z;
  return std::nullopt;
}

double TableMotion::pass_toward(int64_t view, double z) noexcept {
  z_ = view > passed_ ? z_ + (z - z_) / static_cast<double>(view + 1 - passed_) : z;
  ceiling_ = std::min(ceiling_ + kMaxSpeed * plan_.z_per_view(), z_ + plan_.tolerance());
  const double farthest = std::max(reached(), z_);
  reached_[++passed_ % reached_.size()] = farthest;
  return z_;
}

double TableMotion::reached(int64_t view) const noexcept {
  return reached_[std::clamp<int64_t>(view, 0, passed_) % reached_.size()];
}

double TableMotion::min_z(int64_t view) const noexcept {
  return (plan_.steady() ? plan_.z(std::max<int64_t>(view, 0)) : std::max(reached(view), plan_.z(0))) -
         plan_.tolerance();
}

}  // namespace tomoloop
