#include "recon/streaming_solver.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

/// A preview is made when a slice has waited this long since the source passed it, of those that have waited long
/// enough to have been seen from all sides. In turns.
constexpr double kPreviewLatest = 0.88;
constexpr double kPreviewEarliest = 0.35;

bool fills_from_helix(const Scanner& scanner) {
  return scanner.trajectory.helical() && (!scanner.recon.iterative() || scanner.recon.init == Start::fbp);
}

bool previews_helix(const Scanner& scanner) {
  return scanner.trajectory.helical() && scanner.recon.preview && obstacle_to_fbp(scanner).empty();
}

int64_t views_to_keep(const Scanner& scanner, int batch) {
  const int64_t rebinned = scanner.trajectory.helical() ? Rebinning::views_needed(scanner, batch) : 0;
  return std::max(rebinned, scanner.recon.iterative() ? SirtSchedule(scanner).buffered_views() : 0);
}

int64_t slices_to_keep(const Scanner& scanner) {
  const TablePlan table(scanner);
  if (scanner.recon.iterative()) {
    return table.slices_for(SirtSchedule(scanner).buffered_views()) + (fills_from_helix(scanner) ? kLanes : 0);
  }
  return table.slices_for(0) + round_up<int64_t>(std::llround(HelicalFbp::lag_slices(scanner)) + kLanes, kLanes);
}

}  // namespace

StreamingSolver::StreamingSolver(const Scanner& scanner, Backend& backend, int batch)
    : backend_(backend),
      trajectory_(scanner.trajectory),
      fills_(fills_from_helix(scanner)),
      previews_(previews_helix(scanner)),
      piece_(HelicalFbp::piece_slices(scanner)),
      lag_(HelicalFbp::lag_slices(scanner)),
      views_(scanner, backend, views_to_keep(scanner, batch), batch),
      table_(scanner, std::max<int64_t>(views_to_keep(scanner, batch),
                                        previews_ ? std::llround(trajectory_.views_per_turn()) : 0)),
      slices_(scanner, backend, table_, slices_to_keep(scanner)) {
  if (fills_ || previews_) helical_.emplace(scanner, backend, views_, batch);
  if (previews_)
    preview_slab_ = backend.allocate_volume({nullptr, scanner.volume.nx, scanner.volume.ny, kLanes, 1}, "previews");
  if (!scanner.recon.iterative()) return;
  if (!trajectory_.helical() && scanner.recon.init == Start::fbp) circular_.emplace(scanner, backend, false, batch);
  sirt_.emplace(scanner, backend, table_, views_, slices_);
}

void StreamingSolver::begin_scan() noexcept {
  views_.begin_scan();
  table_.begin_scan();
  slices_.begin_scan();
  if (helical_) helical_->begin_scan();
  if (circular_) circular_->begin_scan();
  if (sirt_) sirt_->begin_scan();
  filled_ = previewed_ = views_off_course_ = 0;
}

void StreamingSolver::set_flat_field(const FlatField& field) noexcept {
  if (sirt_) sirt_->set_flat_field(field);
}

void StreamingSolver::add(std::span<const View> views, const float* corrected, const View* next,
                          SliceSink& sink) noexcept {
  corrected_ = corrected;
  if (circular_) {
    table_.place(views.front());
    circular_->add(views, corrected, next, slices_.volume(), table_.first_slice(), table_.first_slice_mm());
  }
  for (size_t n = 0; n < views.size(); ++n) {
    const View& view = views[n];
    const std::optional<double> z = table_.place(view);
    if (!z) {
      ++views_off_course_;
      continue;
    }
    if (table_.views_passed() < view.index) catch_up();  // while the views before the gap are still there
    while (table_.views_passed() < view.index) skip_toward(view.index, *z, true, sink);
    table_.pass_toward(view.index, *z);
    views_.put(n, {view.index, view.pose.angle_deg, *z});
    if (helical_ && (fills_ || sink.wants_previews())) helical_->note({view.index, view.pose.angle_deg, *z});
    do_what_is_due(sink);
  }
  catch_up();
}

SolverReport StreamingSolver::finish(int64_t views_expected, SliceSink& sink) noexcept {
  const int64_t views_end = trajectory_.helical() ? views_expected : trajectory_.views;
  const int64_t views_had = std::max<int64_t>(table_.views_passed(), 1);
  // An aborted scan gives the slices up to its last view, and none for the planned views after that.
  const bool cut_short =
      trajectory_.helical() && static_cast<double>(views_end - views_had) > trajectory_.views_per_turn();
  const int64_t last_view = cut_short ? views_had - 1 : views_end - 1;
  const double z_per_view = table_.plan().z_per_view();
  slices_.end_at(std::max(table_.reached(), table_.z() + static_cast<double>(last_view + 1 - views_had) * z_per_view));
  const auto go_on = [&] {
    const bool lost = table_.views_passed() < views_end;
    skip_toward(table_.views_passed(), table_.z() + (lost ? z_per_view : 0), lost, sink);
  };
  while (table_.views_passed() <= last_view) go_on();
  if (fills_) fill_before(table_.plan().touched(table_.reached()).end, sink);
  while (sirt_ && !sirt_->has_finished(last_view)) go_on();
  slices_.finish(sink);

  SolverReport report{.angles_off_plan = (fills_ && helical_->off_plan()) || (circular_ && circular_->off_plan())};
  if (sirt_) sirt_->report(report);
  return report;
}

void StreamingSolver::skip_toward(int64_t view, double z, bool lost, SliceSink& sink) noexcept {
  const double passed_at = table_.pass_toward(view, z);
  if (lost) slices_.count_lost_view(passed_at);
  do_what_is_due(sink);
}

void StreamingSolver::catch_up() noexcept {
  views_.keep(corrected_);
  if (helical_) helical_->catch_up(fills_ ? filled_ : previewed_);
}

void StreamingSolver::do_what_is_due(SliceSink& sink) noexcept {
  while (fills_ && static_cast<double>(filled_ + piece_ - 1) + lag_ <= table_.reached())
    fill_before(filled_ + piece_, sink);
  previewed_ = std::max(previewed_, slices_.unpublished().first);
  if (previews_ && sink.wants_previews() &&
      previewed_ < std::min(slices_passed(kPreviewLatest), slices_.unpublished().end))
    preview_early(slices_passed(kPreviewEarliest), sink);
  if (sirt_ && table_.views_passed() >= sirt_->due_views()) {
    catch_up();
    // If the table has been slow, or the pitch is low, FBP makes do with the views that it has.
    if (fills_) fill_before(sirt_->touched_end(), sink);
    sirt_->run_step(!previews_, sink);
  }
}

void StreamingSolver::fill_before(int64_t end, SliceSink& sink) noexcept {
  for (; filled_ < end; filled_ += piece_) {
    catch_up();
    const SliceRange piece{filled_, filled_ + piece_};
    const SliceRange wanted = slices_.unpublished();
    if (sirt_ || (piece.end > wanted.first && piece.first < wanted.end))
      helical_->reconstruct(piece.first, slices_.volume(), piece);
    if (!sirt_) {
      slices_.settle_before(piece.end, sink);
    } else if (previews_ && previewed_ >= piece.first) {
      const SliceRange shown{previewed_, std::min(piece.end, slices_passed(kPreviewEarliest))};
      show(shown, slices_.volume(), shown.first, sink);
    }
  }
}

/// The end of the slices that the source had passed so many turns ago.
int64_t StreamingSolver::slices_passed(double turns_ago) const noexcept {
  const int64_t view = table_.views_passed() - std::llround(turns_ago * trajectory_.views_per_turn());
  return view > 0 ? static_cast<int64_t>(table_.reached(view)) + 1 : 0;
}

/// Makes slices for the preview alone. It leaves the parallel views as they are, which final slices depend on.
void StreamingSolver::preview_early(int64_t end, SliceSink& sink) noexcept {
  const SliceRange slices{previewed_, std::min(end, previewed_ + kLanes)};
  if (sink.sheds_previews(slices.count())) {
    previewed_ = slices.end;
    return;
  }
  backend_.clear(preview_slab_.voxels, preview_slab_.size());
  helical_->reconstruct(slices.first, preview_slab_, {0, slices.count()});
  show(slices, preview_slab_, 0, sink);
}

void StreamingSolver::show(SliceRange slices, const SlabRingBuffer& volume, int64_t first_in_volume,
                           SliceSink& sink) noexcept {
  const SliceRange wanted = slices_.unpublished();
  for (int64_t slice = std::max(slices.first, wanted.first); slice < std::min(slices.end, wanted.end); ++slice) {
    if (float* const pixels = sink.take_spare_slice(); pixels != nullptr)
      publish_preview(backend_, volume, first_in_volume + slice - slices.first, 1, pixels, sink,
                      slices_.describe(slice));
  }
  previewed_ = std::max(previewed_, slices.end);
}

}  // namespace tomoloop
