#include "recon/part.hpp"

#include <algorithm>

#include "recon/checks/ray_samples.hpp"
#include "recon/correction/beam_monitor.hpp"
#include "recon/correction/view_stages.hpp"
#include "recon/fbp/slice_averager.hpp"
#include "recon/metal/metal_plan.hpp"
#include "recon/solvers/methods.hpp"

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

bool resamples_views(const Scanner& scanner) {
  return scanner.poses.mode != PoseMode::automatic || !scanner.deviations.is_none();
}

/// The rows of a frame that the corrections draw on for these rows of a solver's view.
RowRange sent_rows_for(const Scanner& scanner, RowRange solved) {
  constexpr int kRepairReach = 36;
  const Detector& detector = scanner.detector;
  const Correction& correction = scanner.correction;
  if (resamples_views(scanner) || detector.transpose || !correction.air_columns.empty() || correction.metal.enabled)
    return {0, detector.sent_rows()};
  const double tilt = radians(std::abs(detector.tilt_deg));
  const double reach =
      kRepairReach + 2 + plan_view_stages(scanner).reach_rows +
      std::sin(tilt) * long_side_columns(detector) * detector.pixel_width_mm / detector.pixel_height_mm +
      (1 - std::cos(tilt)) * (detector.rows + std::abs(detector.center_row));
  const Reshape& reshape = correction.reshape;
  const auto row = [&](int bin, double offset) {
    return static_cast<int>(std::clamp<double>(reshape.first_row + bin * reshape.bin_rows + offset, 0, detector.rows));
  };
  const int first = row(solved.first, -reach);
  const int end = row(solved.first + solved.count, reach);
  return {detector.flip_rows ? detector.rows - end : first, end - first};
}

void plan_circular(Part part, const MethodPlan::Overlap& overlap, PartPlan& plan) {
  if (!overlap.is_exact) {  // the part and its overlap become a volume of their own
    Volume& volume = plan.scanner.volume;
    const int64_t first = std::max<int64_t>(part.first - std::llround(overlap.slices_before), 0);
    volume.first_slice_mm += static_cast<double>(first) * volume.slice_mm;
    volume.nz = std::min<int64_t>(volume.nz, part.end + std::llround(overlap.slices_after)) - first;
    volume.part = {part.first - first, part.end - first};
  }
  const Scanner solved = as_solved(plan.scanner);
  const RowRange used = overlap.is_exact ? rows_to_filter(solved) : rows_in_use(solved);
  const int averaged = SliceAverager::reach_rows(solved);
  const RowRange own = sent_rows_for(plan.scanner, {used.first - averaged, used.count + 2 * averaged});
  plan.sent_rows = {own};
  std::vector<RowRange> watched = RaySamples(plan.scanner).sent_rows();
  watched.insert(watched.begin(), BeamMonitor::sent_rows(plan.scanner.detector));
  for (const RowRange rows : watched) {
    const auto holds = [&](RowRange read) {
      return rows.first >= read.first && rows.first + rows.count <= read.first + read.count;
    };
    if (std::ranges::none_of(plan.sent_rows, holds)) plan.sent_rows.push_back(rows);
  }
}

void plan_helical(Part part, const MethodPlan::Overlap& overlap, std::span<const double> table_mm, PartPlan& plan) {
  const Scanner solved = as_solved(plan.scanner);
  const Travel travel(solved, table_mm);
  const double origin_mm = first_slice_mm(solved, travel);
  const int64_t context_views = plan_view_stages(plan.scanner).context_views + metal_delay_views(solved);
  // Drift and lag depend on earlier views too, but too faintly to matter to a part that is not exact anyway.
  const bool remembers = !solved.correction.air_columns.empty() || !solved.correction.lag.is_none();
  const bool needs_all_before = context_views > 0 || (overlap.is_exact && remembers);
  if (!needs_all_before)
    plan.first_view = travel.first_past(origin_mm, static_cast<double>(part.first) - overlap.slices_before);
  const int64_t end_view = travel.first_past(origin_mm, static_cast<double>(part.end) + overlap.slices_after);
  plan.end_view = std::min(end_view + overlap.views_after + 2 + context_views, solved.trajectory.views);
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
  const MethodPlan::Overlap overlap = plan_method(as_solved(plan.scanner)).overlap;
  if (scanner.trajectory.helical()) {
    plan_helical(part, overlap, table_mm, plan);
  } else {
    plan_circular(part, overlap, plan);
  }
  return plan;
}

}  // namespace tomoloop
