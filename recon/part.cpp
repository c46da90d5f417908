#include "recon/part.hpp"

#include <algorithm>

#include "recon/correction/beam_monitor.hpp"
#include "recon/fbp/helical_fbp.hpp"
#include "recon/iterative/sirt_schedule.hpp"
#include "recon/kernels/filter_plan.hpp"

namespace tomoloop {
namespace {

/// How far the table is from its start at each view, in slices along the feed.
class Travel {
 public:
  Travel(const Scanner& solved, std::span<const double> table_mm)
      : trajectory_(solved.trajectory), slice_mm_(solved.volume.slice_mm), table_mm_(table_mm) {}

  [[nodiscard]] double z_mm(int64_t view) const {
    return table_mm_.empty() ? trajectory_.pose(view).z_mm : table_mm_[view];
  }

  /// The first view that is so many slices past `from_mm`; else the number of views.
  [[nodiscard]] int64_t first_past(double from_mm, double slices) const {
    int64_t view = 0;
    while (view < trajectory_.views && trajectory_.slice_direction() * (z_mm(view) - from_mm) < slices * slice_mm_)
      ++view;
    return view;
  }

 private:
  Trajectory trajectory_;
  double slice_mm_;
  std::span<const double> table_mm_;
};

double first_slice_mm(const Scanner& solved, const Travel& travel) {
  const Volume& volume = solved.volume;
  return volume.first_slice_mm + (volume.first_slice_follows_table ? travel.z_mm(0) - solved.trajectory.start_z_mm : 0);
}

/// The rows of a frame that the corrections draw on for these rows of a solver's view.
RowRange sent_rows_for(const Scanner& scanner, RowRange solved) {
  constexpr int kRepairReach = 36;
  const Detector& detector = scanner.detector;
  const Correction& correction = scanner.correction;
  if (detector.transpose || !correction.air_columns.empty()) return {0, detector.sent_rows()};
  const double tilt = radians(std::abs(detector.tilt_deg));
  double reach = kRepairReach + 2 +
                 std::sin(tilt) * long_side_columns(detector) * detector.pixel_width_mm / detector.pixel_height_mm +
                 (1 - std::cos(tilt)) * (detector.rows + std::abs(detector.center_row));
  for (const ImageFilter& filter : correction.filters) {
    if (filter.along == Along::rows) continue;
    if (filter.kind == FilterKind::box) return {0, detector.rows};  // its running sums start at the first row
    reach += filter.radius * filter.repeats;
  }
  const Reshape& reshape = correction.reshape;
  const auto row = [&](int bin, double offset) {
    return static_cast<int>(std::clamp<double>(reshape.first_row + bin * reshape.bin_rows + offset, 0, detector.rows));
  };
  const int first = row(solved.first, -reach);
  const int end = row(solved.first + solved.count, reach);
  return {detector.flip_rows ? detector.rows - end : first, end - first};
}

/// Slices on each side of a part, beyond which an iterative method's errors have died down. A ray ties together all
/// the slices that it crosses, and the penalty and the blobs a few neighbours.
int64_t overlap_slices(const Scanner& solved, Part part) {
  const Volume& volume = solved.volume;
  const auto height_mm = [&](int64_t slice) {
    return std::abs(volume.first_slice_mm + static_cast<double>(slice) * volume.slice_mm -
                    solved.trajectory.start_z_mm);
  };
  const Interval scale = axial_scale(solved);
  const double crossed_mm = std::max(height_mm(part.first), height_mm(part.end)) * (scale.high / scale.low - 1);
  return std::llround((2 * crossed_mm + 8 * pixel_height_at_axis_mm(solved)) / volume.slice_mm) + 8;
}

void plan_circular(Part part, PartPlan& plan) {
  Volume& volume = plan.scanner.volume;
  if (plan.scanner.recon.iterative()) {
    const int64_t overlap = overlap_slices(as_solved(plan.scanner), part);
    const int64_t first = std::max<int64_t>(part.first - overlap, 0);
    volume.first_slice_mm += static_cast<double>(first) * volume.slice_mm;
    volume.nz = std::min(volume.nz, part.end + overlap) - first;
    volume.part = {part.first - first, part.end - first};
  }
  const RowRange own = sent_rows_for(plan.scanner, rows_to_filter(as_solved(plan.scanner)));
  const RowRange watched = BeamMonitor::sent_rows(plan.scanner.detector);
  plan.sent_rows = {own};
  if (watched.first < own.first || watched.first + watched.count > own.first + own.count)
    plan.sent_rows.push_back(watched);
}

void plan_helical(Part part, std::span<const double> table_mm, PartPlan& plan) {
  const Scanner solved = as_solved(plan.scanner);
  const Travel travel(solved, table_mm);
  const TablePlan table(solved);
  const double turn_views = solved.trajectory.views_per_turn();
  const double turn = table.z_per_view() * turn_views;
  const double sight = table.reach().high - table.reach().low + table.tolerance();
  const double origin_mm = first_slice_mm(solved, travel);
  const bool iterative = solved.recon.iterative();

  // FBP makes a slab at a time, from views of which each has a weight that depends on those half a turn from it.
  const double before = iterative ? 2 * sight + 2 * turn : kLanes + sight + 2 * turn;
  const double after = kLanes + 2 + std::max(sight, HelicalFbp::lag_slices(solved));
  const int64_t waiting = iterative ? SirtSchedule(solved).buffered_views() : std::llround(turn_views / 4);
  plan.first_view = travel.first_past(origin_mm, static_cast<double>(part.first) - before);
  plan.end_view = travel.first_past(origin_mm, static_cast<double>(part.end) + after) + waiting + 2;

  // These corrections remember earlier views, and ring removal also waits for later ones.
  const Correction& correction = solved.correction;
  if (!correction.air_columns.empty() && !iterative) plan.first_view = 0;
  if (correction.rings.method != RingMethod::none) {
    plan.first_view = 0;
    plan.end_view += correction.rings.views + 2 * kMaxBatch;
  }
  plan.end_view = std::min(plan.end_view, solved.trajectory.views);
}

}  // namespace

int64_t count_slices(const Scanner& scanner, std::span<const double> table_mm) {
  if (scanner.volume.nz > 0 || table_mm.empty()) return planned_slices(scanner);
  const Scanner solved = as_solved(scanner);
  const auto [min_mm, max_mm] = std::ranges::minmax(table_mm);
  return covered_slices(solved, first_slice_mm(solved, Travel(solved, table_mm)),
                        solved.trajectory.slice_direction() > 0 ? max_mm : min_mm);
}

PartPlan plan_part(const Scanner& scanner, Part part, std::span<const double> table_mm) {
  PartPlan plan{scanner, {}, 0, scanner.trajectory.views};
  if (part.is_whole()) return plan;
  plan.scanner.volume.part = part;
  if (scanner.trajectory.helical()) {
    plan_helical(part, table_mm, plan);
  } else {
    plan_circular(part, plan);
  }
  return plan;
}

}  // namespace tomoloop
