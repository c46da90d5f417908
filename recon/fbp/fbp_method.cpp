#include "recon/fbp/fbp_method.hpp"

#include <algorithm>

#include "recon/fbp/extended_fbp.hpp"
#include "recon/fbp/helical_previews.hpp"
#include "recon/fbp/measured_helical_fbp.hpp"
#include "recon/fbp/posed_fbp.hpp"
#include "recon/fbp/rebinned_fbp.hpp"
#include "recon/streaming/helix_sight.hpp"

namespace tomoloop {
namespace {

std::unique_ptr<HelicalFbp> make_helical_fbp(const MethodContext& context, FbpUse use) {
  const Scanner& scanner = context.scanner;
  if (context.rebinned == nullptr)
    return std::make_unique<MeasuredHelicalFbp>(scanner, context.backend, context.views, context.batch,
                                                use == FbpUse::result);
  return std::make_unique<RebinnedFbp>(scanner, context.backend, *context.rebinned, plan_volume_pair(scanner),
                                       use == FbpUse::result);
}

/// Fills the slice buffer with a helix's slices, a few at a time, as soon as no later view can see them.
class StreamingHelicalFbp final : public AnalyticMethod {
 public:
  StreamingHelicalFbp(const MethodContext& context, FbpUse use)
      : use_(use),
        backend_(context.backend),
        views_(context.views),
        table_(context.table),
        slices_(context.slices),
        surround_(context.surround),
        is_wanted_(fills() || context.outlet.wants_previews()),
        piece_(HelixSight(context.scanner).piece),
        lag_(HelixSight(context.scanner).lag),
        fbp_(make_helical_fbp(context, use)) {
    if (surround_.voxels != nullptr)
      surround_fbp_.emplace(context.scanner, backend_, *context.rebinned, plan_surround_pair(context.scanner), false);
    if (HelicalPreviews::are_made(context.scanner)) previews_.emplace(context, *fbp_);
  }

  void begin_scan() noexcept override {
    fbp_->begin_scan();
    if (previews_) previews_->begin_scan();
    filled_ = 0;
  }

  void note(const ViewRingBuffer::Entry& view) noexcept override {
    if (is_wanted_) fbp_->note(view);
  }

  void catch_up() noexcept override {
    views_.flush();
    fbp_->catch_up(fills() ? filled_ : previews_->next_slice());
  }

  void run_due_work() noexcept override {
    while (fills() && static_cast<double>(filled_ + piece_ - 1) + lag_ <= table_.reached()) fill_piece();
    if (previews_) previews_->show_overdue();
  }

  void fill_before(int64_t end) noexcept override {
    while (fills() && filled_ < end) fill_piece();
  }

  [[nodiscard]] bool makes_previews() const noexcept override { return previews_.has_value(); }
  [[nodiscard]] bool angles_off_plan() const noexcept override { return fills() && fbp_->pace() < 0.5; }

 private:
  [[nodiscard]] bool fills() const noexcept { return use_ != FbpUse::previews || surround_.voxels != nullptr; }

  void fill_piece() noexcept {
    catch_up();
    const SliceRange piece{filled_, filled_ + piece_};
    const SliceRange wanted = slices_.unpublished();
    // An iterative method also needs the slices that are not published, as its rays cross them.
    if (use_ == FbpUse::start || (use_ == FbpUse::result && piece.end > wanted.first && piece.first < wanted.end))
      fbp_->reconstruct(piece.first, slices_.volume(), piece);
    if (surround_fbp_) {
      if (piece.first % kLanes == 0) backend_.clear(surround_.slab(piece.first), surround_.slab_size());
      surround_fbp_->reconstruct(piece.first, surround_, piece);
    }
    if (use_ == FbpUse::result) {
      slices_.settle_before(piece.end);
    } else if (use_ == FbpUse::start && previews_) {
      previews_->show_filled(piece);
    }
    filled_ = piece.end;
  }

  FbpUse use_;
  Backend& backend_;
  ViewRingBuffer& views_;
  const TableMotion& table_;
  SliceRingBuffer& slices_;
  const SlabRingBuffer& surround_;
  bool is_wanted_;  ///< False if it is there for previews only, and no output takes them.
  int piece_;
  double lag_;
  std::unique_ptr<HelicalFbp> fbp_;
  std::optional<RebinnedFbp> surround_fbp_;
  std::optional<HelicalPreviews> previews_;
  int64_t filled_ = 0;  ///< One past the last slice that has been put into the buffer.
};

/// Adds a circular scan's views to the slice buffer as they arrive.
class CircularFbpStart final : public AnalyticMethod {
 public:
  explicit CircularFbpStart(const MethodContext& context) : table_(context.table), slices_(context.slices) {
    const Scanner& scanner = context.scanner;
    if (scanner.poses.are_free()) {
      fbp_ = &posed_.emplace(scanner, context.backend, slices_.volume(), context.batch, true);
    } else if (reaches_cone_ends(scanner)) {
      fbp_ = &extended_.emplace(scanner, rows_in_use(scanner), context.backend, context.batch, false).plain();
    } else {
      fbp_ = &plain_.emplace(without_part(scanner), context.backend, false, context.batch, ShellFit::to_detector);
    }
  }

  void begin_scan() noexcept override { fbp_->begin_scan(); }

  void add(const ViewBatch& batch) noexcept override {
    table_.place(batch.views.front());  // the scan's first view lays the grid
    if (extended_) return extended_->add(batch, slices_.volume(), table_.first_slice(), table_.first_slice_mm());
    fbp_->add(batch, slices_.volume(), table_.first_slice(), table_.first_slice_mm());
  }

  [[nodiscard]] float scale() const noexcept override { return fbp_->weights().scale(); }
  [[nodiscard]] bool angles_off_plan() const noexcept override { return fbp_->weights().off_plan(); }

 private:
  /// The iterations work on the overlap round a part too.
  static Scanner without_part(Scanner scanner) {
    scanner.volume.part = {};
    return scanner;
  }

  TableMotion& table_;
  SliceRingBuffer& slices_;
  std::optional<CircularFbp> plain_;
  std::optional<ExtendedFbp> extended_;
  std::optional<PosedFbp> posed_;
  BatchFbp* fbp_;  ///< Whichever there is.
};

/// Makes the start and the surround of a circular scan from its rebinned views, when all of those are in.
class CircularRebinnedFbp final : public AnalyticMethod {
 public:
  CircularRebinnedFbp(const MethodContext& context, FbpUse use)
      : backend_(context.backend),
        views_(*context.rebinned),
        volume_(context.slices.volume()),
        surround_(context.surround) {
    const Scanner& scanner = context.scanner;
    if (use == FbpUse::start) start_fbp_.emplace(scanner, backend_, views_, plan_volume_pair(scanner), false);
    if (surround_.voxels != nullptr)
      surround_fbp_.emplace(scanner, backend_, views_, plan_surround_pair(scanner), false);
  }

  void fill_before(int64_t end) noexcept override {
    views_.close_turn();
    if (surround_fbp_) backend_.clear(surround_.voxels, surround_.size());
    for (int64_t first = 0; first < end; first += kLanes) {
      if (start_fbp_) start_fbp_->reconstruct(first, volume_, {first, first + kLanes});
      if (surround_fbp_) surround_fbp_->reconstruct(first, surround_, {first, first + kLanes});
    }
  }

  [[nodiscard]] bool angles_off_plan() const noexcept override { return std::abs(views_.pace() - 1) > 0.02; }

 private:
  Backend& backend_;
  RebinnedViews& views_;
  const SlabRingBuffer& volume_;
  const SlabRingBuffer& surround_;
  std::optional<RebinnedFbp> start_fbp_;
  std::optional<RebinnedFbp> surround_fbp_;
};

}  // namespace

MethodPlan plan_fbp(const Scanner& scanner) {
  const Trajectory& trajectory = scanner.trajectory;
  if (!trajectory.helical()) return {};
  const Volume& volume = scanner.volume;
  const TablePlan table(scanner);
  const double turn_views = trajectory.views_per_turn();
  const double turn_slices = table.z_per_view() * turn_views;
  const double mm_per_view = std::abs(trajectory.feed_mm_per_view());
  const double lag = HelixSight(scanner).lag;
  const Interval reach_mm = reach_along_feed_mm(scanner);
  // Without `volume.nz`, the slices that the last views still see are never made.
  const double owed_mm = lag * volume.slice_mm + (volume.nz > 0 ? 0 : covering_travel_mm(scanner).low);
  return {
      .cost = {.min_timed_turns = std::clamp(8 * kLanes / turn_slices, 2.0, 8.0)},
      .delay = {.warm_up_views = std::llround((reach_mm.high - reach_mm.low) / mm_per_view) + std::llround(turn_views),
                .closing_views = std::max(owed_mm, 0.0) / mm_per_view},
      .buffers = {.slices = table.slices_for(0) + round_up<int64_t>(std::llround(lag) + kLanes, kLanes),
                  .rebinned = scanner.recon.rebinned() ? RebinnedFbp::span(scanner) : 0},
      // A slab is made at a time, from views of which each has a weight that depends on those half a turn from it.
      .overlap = {.slices_before = kLanes + table.sight() + 2 * turn_slices,
                  .slices_after = kLanes + 2 + std::max(table.sight(), lag),
                  .views_after = std::llround(turn_views / 4)}};
}

std::unique_ptr<AnalyticMethod> make_streaming_fbp(const MethodContext& context, FbpUse use) {
  if (context.rebinned != nullptr && !context.scanner.trajectory.helical())
    return std::make_unique<CircularRebinnedFbp>(context, use);
  if (use == FbpUse::previews && !HelicalPreviews::are_made(context.scanner) && context.surround.voxels == nullptr)
    return std::make_unique<AnalyticMethod>();
  if (context.scanner.trajectory.helical()) return std::make_unique<StreamingHelicalFbp>(context, use);
  return std::make_unique<CircularFbpStart>(context);
}

}  // namespace tomoloop
