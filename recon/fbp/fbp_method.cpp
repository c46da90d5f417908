#include "recon/fbp/fbp_method.hpp"

#include <algorithm>

#include "recon/fbp/fbp.hpp"
#include "recon/fbp/helical_previews.hpp"

namespace tomoloop {
namespace {

/// Fills the slice buffer with a helix's slices, a few at a time, as soon as no later view can see them.
class StreamingHelicalFbp final : public AnalyticMethod {
 public:
  StreamingHelicalFbp(const MethodContext& context, FbpUse use)
      : use_(use),
        views_(context.views),
        table_(context.table),
        slices_(context.slices),
        is_wanted_(fills() || context.outlet.wants_previews()),
        piece_(HelicalFbp::piece_slices(context.scanner)),
        lag_(HelicalFbp::lag_slices(context.scanner)),
        fbp_(context.scanner, context.backend, context.views, context.batch, use == FbpUse::result) {
    if (HelicalPreviews::are_made(context.scanner)) previews_.emplace(context, fbp_);
  }

  void begin_scan() noexcept override {
    fbp_.begin_scan();
    if (previews_) previews_->begin_scan();
    filled_ = 0;
  }

  void note(const ViewRingBuffer::Entry& view) noexcept override {
    if (is_wanted_) fbp_.note(view);
  }

  void catch_up() noexcept override {
    views_.flush();
    fbp_.catch_up(fills() ? filled_ : previews_->next_slice());
  }

  void run_due_work() noexcept override {
    while (fills() && static_cast<double>(filled_ + piece_ - 1) + lag_ <= table_.reached()) fill_piece();
    if (previews_) previews_->show_overdue();
  }

  void fill_before(int64_t end) noexcept override {
    while (fills() && filled_ < end) fill_piece();
  }

  [[nodiscard]] bool makes_previews() const noexcept override { return previews_.has_value(); }
  [[nodiscard]] bool angles_off_plan() const noexcept override { return fills() && fbp_.off_plan(); }

 private:
  [[nodiscard]] bool fills() const noexcept { return use_ != FbpUse::previews; }

  void fill_piece() noexcept {
    catch_up();
    const SliceRange piece{filled_, filled_ + piece_};
    const SliceRange wanted = slices_.unpublished();
    // An iterative method also needs the slices that are not published, as its rays cross them.
    if (use_ == FbpUse::start || (piece.end > wanted.first && piece.first < wanted.end))
      fbp_.reconstruct(piece.first, slices_.volume(), piece);
    if (use_ == FbpUse::result) {
      slices_.settle_before(piece.end);
    } else if (previews_) {
      previews_->show_filled(piece);
    }
    filled_ = piece.end;
  }

  FbpUse use_;
  ViewRingBuffer& views_;
  const TableMotion& table_;
  SliceRingBuffer& slices_;
  bool is_wanted_;  ///< False if it is there for previews only, and no output takes them.
  int piece_;
  double lag_;
  HelicalFbp fbp_;
  std::optional<HelicalPreviews> previews_;
  int64_t filled_ = 0;  ///< One past the last slice that has been put into the buffer.
};

/// Adds a circular scan's views to the slice buffer as they arrive.
class CircularFbpStart final : public AnalyticMethod {
 public:
  explicit CircularFbpStart(const MethodContext& context)
      : table_(context.table),
        slices_(context.slices),
        fbp_(without_part(context.scanner), context.backend, false, context.batch, ShellFit::to_detector) {}

  void begin_scan() noexcept override { fbp_.begin_scan(); }

  void add(const ViewBatch& batch) noexcept override {
    table_.place(batch.views.front());  // the scan's first view lays the grid
    fbp_.add(batch, slices_.volume(), table_.first_slice(), table_.first_slice_mm());
  }

  [[nodiscard]] float scale() const noexcept override { return fbp_.scale(); }
  [[nodiscard]] bool angles_off_plan() const noexcept override { return fbp_.off_plan(); }

 private:
  /// The iterations work on the overlap round a part too.
  static Scanner without_part(Scanner scanner) {
    scanner.volume.part = {};
    return scanner;
  }

  TableMotion& table_;
  SliceRingBuffer& slices_;
  CircularFbp fbp_;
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
  const double lag = HelicalFbp::lag_slices(scanner);
  const Interval reach_mm = reach_along_feed_mm(scanner);
  // Without `volume.nz`, the slices that the last views still see are never made.
  const double owed_mm = lag * volume.slice_mm + (volume.nz > 0 ? 0 : reach_mm.low);
  return {
      .cost = {.min_timed_turns = std::clamp(8 * kLanes / turn_slices, 2.0, 8.0)},
      .delay = {.warm_up_views = std::llround((reach_mm.high - reach_mm.low) / mm_per_view) + std::llround(turn_views),
                .closing_views = std::max(owed_mm, 0.0) / mm_per_view},
      .buffers = {.slices = table.slices_for(0) + round_up<int64_t>(std::llround(lag) + kLanes, kLanes)},
      // A slab is made at a time, from views of which each has a weight that depends on those half a turn from it.
      .overlap = {.slices_before = kLanes + table.sight() + 2 * turn_slices,
                  .slices_after = kLanes + 2 + std::max(table.sight(), lag),
                  .views_after = std::llround(turn_views / 4)}};
}

std::unique_ptr<AnalyticMethod> make_streaming_fbp(const MethodContext& context, FbpUse use) {
  if (use == FbpUse::previews && !HelicalPreviews::are_made(context.scanner)) return std::make_unique<AnalyticMethod>();
  if (context.scanner.trajectory.helical()) return std::make_unique<StreamingHelicalFbp>(context, use);
  return std::make_unique<CircularFbpStart>(context);
}

}  // namespace tomoloop
