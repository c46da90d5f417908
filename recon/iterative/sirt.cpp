#include "recon/iterative/sirt.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

/// Slices on each side of a circular scan's part, beyond which the iteration's errors have died down. A ray ties
/// together all the slices that it crosses, and the penalty and the blobs a few neighbours.
double circular_overlap(const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  if (volume.part.is_whole()) return 0;
  if (scanner.poses.are_free()) return static_cast<double>(volume.nz);
  const auto height_mm = [&](int64_t slice) {
    return std::abs(volume.first_slice_mm + static_cast<double>(slice) * volume.slice_mm -
                    scanner.trajectory.start_z_mm);
  };
  const Interval scale = axial_scale(scanner);
  const double crossed_mm =
      std::max(height_mm(volume.part.first), height_mm(volume.part.end)) * (scale.high / scale.low - 1);
  return std::round((2 * crossed_mm + 8 * pixel_height_at_axis_mm(scanner)) / volume.slice_mm) + 8;
}

}  // namespace

MethodPlan Sirt::plan(const Scanner& scanner) {
  const Recon& recon = scanner.recon;
  const SirtSchedule schedule(scanner);
  const TablePlan table(scanner);
  const int64_t views = schedule.buffered_views();
  const double overlap = scanner.trajectory.helical() ? 0 : circular_overlap(scanner);
  MethodPlan plan{.cost = {recon.iterations, recon.subsets, 1 + 2.0 * recon.iterations},
                  .delay = {true, views, 1, schedule.trailing_views()},
                  .buffers = {views, table.slices_for(views)},
                  .overlap = {false, overlap, overlap, views}};
  if (scanner.trajectory.helical())
    plan.overlap.slices_before = 2 * table.sight() + 2 * table.z_per_view() * scanner.trajectory.views_per_turn();
  return plan;
}

ProjectorLoad Sirt::projector_load(const Scanner& scanner) {
  const SirtSchedule schedule(scanner);
  return {.max_views = bounded(schedule.task_views()),
          .max_slices = bounded(TablePlan(scanner).slices_for(schedule.step_views())),
          .min_coverage = schedule.min_coverage(),
          .passes = scanner.recon.iterations};
}

Sirt::Sirt(const MethodContext& context, std::unique_ptr<Regulariser> regulariser)
    : recon_(context.scanner.recon),
      table_(context.table),
      views_(context.views),
      slices_(context.slices),
      schedule_(context.scanner),
      choice_(context.choice),
      momentum_(context),
      regulariser_(std::move(regulariser)),
      step_{static_cast<float>(recon_.relaxation), recon_.nonnegative} {
  const ProjectorLoad load = projector_load(context.scanner);
  // The exact schedule applies a view's residuals in two steps, so they stay with the view.
  rays_ = make_ray_system(context.scanner, context.backend, views_, load,
                          schedule_.exact() ? views_.slots() : load.max_views);
  gathered_.reserve(load.max_views);
  if (regulariser_) {
    slopes_ = context.backend.allocate<float>(load.max_slices * context.scanner.volume.slice_voxels(), Memory::device,
                                              "the penalty");
    step_ = {step_.relaxation / (1 + regulariser_->curvature()), step_.nonnegative, slopes_};
  }
}

void Sirt::begin_scan() noexcept {
  rays_->begin_scan();
  momentum_.begin_scan();
  steps_ = 0;
}

int64_t Sirt::touched_end() const noexcept { return table_.plan().touched(table_.reached(views_end())).end; }

int64_t Sirt::lowest_slice(int64_t view) const noexcept {
  return view > 0 ? table_.plan().touched(table_.min_z(view)).first : 0;
}

void Sirt::run_step(bool previews) noexcept {
  ++steps_;
  for (int front = 0; front < schedule_.fronts(); ++front) {
    const SliceRange moved = run(schedule_.task(steps_, front));
    if (!previews || (front + 1) % recon_.subsets != 0) continue;
    const SliceRange open = slices_.unpublished();
    const SliceRange shown{std::max(open.first, moved.first), std::min(open.end, moved.end)};
    if (shown.first < shown.end) slices_.offer((shown.first + shown.end) / 2);
  }
  slices_.settle_before(lowest_slice(schedule_.settled_views(steps_)));
}

SliceRange Sirt::run(const SirtTask& task) noexcept {
  const SlabRingBuffer& volume = slices_.volume();
  SliceRange slices = touched_by(task.project);
  if (choice_ != nullptr && !choice_->wants_any(slices)) return {};
  momentum_.prepare(slices.end);
  auto views = gather(task.project);
  if (!views.empty()) slices = rays_->met_by(views, slices);
  if (!views.empty()) rays_->find_residuals(views, volume, slices, task.pass);
  if (schedule_.exact()) {
    slices = {lowest_slice(task.project.first), lowest_slice(task.project.end)};
    views = gather(task.apply);
  }
  if (views.empty() || slices.count() <= 0) return {};
  if (regulariser_) regulariser_->slopes(volume, slices, slopes_);
  rays_->update(views, step_, volume, slices);
  momentum_.go_on(slices);
  return slices;
}

SliceRange Sirt::touched_by(ViewRange range) const noexcept {
  Interval z = {HUGE_VAL, -HUGE_VAL};
  for (int64_t view = range.first; view < range.end; view += range.stride) {
    if (const auto* entry = views_.find(view); entry != nullptr)
      z = {std::min(z.low, entry->z), std::max(z.high, entry->z)};
  }
  if (z.low > z.high) return {};
  return {table_.plan().touched(z.low).first, table_.plan().touched(z.high).end};
}

std::span<const RaySystem::Member> Sirt::gather(ViewRange range) noexcept {
  gathered_.clear();
  for (int64_t view = range.first; view < range.end; view += range.stride) {
    if (const auto* entry = views_.find(view); entry != nullptr)
      gathered_.push_back({entry, schedule_.exact() ? views_.slot(view) : gathered_.size()});
  }
  return gathered_;
}

void Sirt::report(SolverReport& report) noexcept {
  report.passes = recon_.iterations;
  for (int pass = 0; pass < report.passes; ++pass) report.norms[pass] = rays_->norms(pass);
}

}  // namespace tomoloop
