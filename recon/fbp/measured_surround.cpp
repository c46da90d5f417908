#include "recon/fbp/measured_surround.hpp"

#include <algorithm>
#include <utility>

#include "recon/fbp/extended_fbp.hpp"
#include "recon/fbp/outside_watch.hpp"
#include "recon/fbp/rebinned_fbp.hpp"
#include "recon/streaming/helix_sight.hpp"

namespace tomoloop {
namespace {

/// The scanner whose volume is the field of view in coarse voxels, and the voxels of that which lie outside the real
/// one.
struct Coarse {
  Scanner scanner;
  ShearedGrid grid;

  explicit Coarse(const Scanner& real) : scanner(real) {
    constexpr double kMaxAcross = 192;
    const Volume& fine = real.volume;
    const double radius_mm = surround_radius_mm(real);
    const double wanted_mm = std::max({fine.voxel_mm, pixel_width_at_axis_mm(real), 2 * radius_mm / kMaxAcross});
    // The volume's sides cut through what they meet, so they have to lie between coarse voxels.
    const auto misfit = [&](int nx) {
      return std::abs(std::remainder(static_cast<double>(nx) * fine.ny / fine.nx, 1));
    };
    Scanner hole = real;
    hole.volume.nx = std::max(static_cast<int>(std::lround(fine.nx * fine.voxel_mm / wanted_mm)), 1);
    for (int nx = hole.volume.nx - 1, least = (2 * hole.volume.nx + 2) / 3; nx >= least; --nx) {
      if (misfit(nx) < misfit(hole.volume.nx) - 0.01) hole.volume.nx = nx;
    }
    const double voxel_mm = hole.volume.voxel_mm = std::max(fine.nx * fine.voxel_mm / hole.volume.nx, wanted_mm / 2);
    hole.volume.ny = std::max(static_cast<int>(std::lround(fine.ny * fine.voxel_mm / voxel_mm)), 1);
    grid = surround_grid(upright_geometry(hole, rows_in_use(real)), radius_mm);

    Volume& volume = scanner.volume;
    volume.nx = volume.ny = grid.outer.nx;
    volume.voxel_mm = voxel_mm;
    volume.center_x_mm = grid.outer.first_x_mm + (volume.nx - 1) * voxel_mm / 2;
    volume.center_y_mm = grid.outer.first_y_mm + (volume.ny - 1) * voxel_mm / 2;
    volume.mask = !filters_long_side(with_rays(Rays::rebinned));
    volume.part = {};
    scanner.recon = {.axial_tolerance = real.recon.axial_tolerance};
  }

  [[nodiscard]] Scanner with_rays(Rays rays) const {
    Scanner other = scanner;
    other.recon.rays = rays;
    return other;
  }
};

/// What both kinds of scan share: the surround's voxels, and their projection. Its slices are numbered `lead_` higher
/// than the slice buffer's, as rays reach further along z out there.
class Projecting : public MeasuredSurround {
 public:
  void begin_scan() noexcept override {
    watch_.begin_scan();
    taken_ = 0;
  }

  void take_out_before(int64_t end) noexcept final {
    const int64_t first = std::exchange(taken_, end);
    if (!watch_.has_seen_since(first - turn_views_, table_.views_passed())) return;
    for (int64_t view = first; view < end;) {
      Interval z = {HUGE_VAL, -HUGE_VAL};
      entries_.clear();
      for (const int64_t stop = std::min(view + kViewsAtOnce, end); view < stop; ++view) {
        if (const auto* entry = views_.find(view); entry != nullptr) {
          entries_.push_back(entry);
          z = {std::min(z.low, entry->z), std::max(z.high, entry->z)};
        }
      }
      if (!entries_.empty()) take_out({touched(z.low).first, touched(z.high).end});
    }
  }

 protected:
  Projecting(const MethodContext& context, const Coarse& coarse, int64_t views_apart)
      : backend_(context.backend),
        table_(context.table),
        views_(context.views),
        turn_views_(std::llround(context.scanner.trajectory.views_per_turn())),
        watch_(context.scanner, context.backend, context.views) {
    const Scanner& scanner = coarse.scanner;
    const RowRange rows = rows_in_use(context.scanner);
    const Interval reach = scanner.trajectory.helical() ? reach_along_feed_mm(scanner) : reach_mm(scanner, rows);
    reach_ = {reach.low / scanner.volume.slice_mm, reach.high / scanner.volume.slice_mm};
    const TablePlan& table = table_.plan();
    const auto further = std::llround(reach_.high - reach_.low - (table.reach().high - table.reach().low));
    lead_ = round_up<int64_t>(std::max<int64_t>(std::llround(table.reach().low - reach_.low), 0) + 1, kLanes);
    const auto slices_for = [&](int64_t views) {
      return bounded(table.slices_for(views) + round_up<int64_t>(std::max<int64_t>(further, 0), kLanes) + 2 * kLanes);
    };
    voxels_ = {nullptr, scanner.volume.nx, scanner.volume.ny, kLanes, slices_for(views_apart) / kLanes};
    voxels_.voxels = backend_.allocate<float>(voxels_.size(), Memory::device, "what lies outside the volume");
    const ProjectorPlan plan =
        plan_projector(scanner, {.max_views = kViewsAtOnce, .max_slices = slices_for(kViewsAtOnce), .passes = 1}, rows);
    projector_ = backend_.make_projector(plan);
    residuals_ = backend_.make_residuals(plan);
    rays_size_ = plan.rays_size();
    rays_ = backend_.allocate<float>(kViewsAtOnce * rays_size_, Memory::device, "the views' residuals");
    entries_.reserve(kViewsAtOnce);
    gathered_.reserve(kViewsAtOnce);
  }

  /// Finishes the surround's slices before `end`.
  virtual void make_before(int64_t end) noexcept = 0;

  [[nodiscard]] Backend& backend() const noexcept { return backend_; }
  [[nodiscard]] TableMotion& table() const noexcept { return table_; }
  [[nodiscard]] const SlabRingBuffer& voxels() const noexcept { return voxels_; }
  [[nodiscard]] int64_t lead() const noexcept { return lead_; }

 private:
  static constexpr int kViewsAtOnce = 32;

  [[nodiscard]] SliceRange touched(double z) const noexcept {
    const auto slice_at = [&](double offset) {
      return std::max<int64_t>(lead_ + static_cast<int64_t>(std::floor(z + offset + 0.5)), 0);
    };
    return {slice_at(reach_.low), slice_at(reach_.high) + 1};
  }

  void take_out(SliceRange slices) noexcept {
    make_before(slices.end);
    gathered_.clear();
    for (const ViewRingBuffer::Entry* entry : entries_) {
      gathered_.push_back(
          {upright_pose(entry->angle_deg, entry->z + static_cast<double>(lead_ - slices.in_slabs().first)),
           views_.measured(views_.slot(entry->index)), rays_ + gathered_.size() * rays_size_});
    }
    projector_->forward(voxels_, slices, gathered_);
    residuals_->take_out(gathered_);
  }

  Backend& backend_;
  TableMotion& table_;
  const ViewRingBuffer& views_;
  int64_t turn_views_;
  OutsideWatch watch_;
  Interval reach_;
  int64_t lead_ = 0;
  SlabRingBuffer voxels_;
  std::unique_ptr<ProjectorPair> projector_;
  std::unique_ptr<Residuals> residuals_;
  size_t rays_size_ = 0;
  float* rays_ = nullptr;
  std::vector<const ViewRingBuffer::Entry*> entries_;
  std::vector<RayView> gathered_;
  int64_t taken_ = 0;
};

class CircularSurround final : public Projecting {
 public:
  CircularSurround(const MethodContext& context, const Coarse& coarse)
      : Projecting(context, coarse, 0),
        grid_(coarse.grid),
        fbp_(coarse.scanner, rows_in_use(context.scanner), context.backend, context.batch, true) {}

  void begin_scan() noexcept override {
    Projecting::begin_scan();
    fbp_.plain().begin_scan();
    backend().clear(voxels().voxels, voxels().size());
    is_made_ = false;
  }

  void add(const ViewBatch& batch) noexcept override {
    table().place(batch.views.front());  // the scan's first view lays the grid
    fbp_.add(batch, voxels(), lead() + table().first_slice(), table().first_slice_mm());
  }

  void note(size_t /*n*/, const ViewRingBuffer::Entry& /*view*/) noexcept override {}

 private:
  /// Clears the voxels that are not the surround's.
  void make_before(int64_t /*end*/) noexcept override {
    if (std::exchange(is_made_, true)) return;
    const int nx = voxels().nx;
    for (int j = 0; j < voxels().ny; ++j) {
      for (int first = 0, end = 0; first < nx; first = ++end) {
        while (end < nx && !grid_.holds(end, j)) ++end;
        for (int slab = 0; slab < voxels().slabs && first < end; ++slab)
          backend().clear(voxels().slab(0, slab) + (static_cast<size_t>(j) * nx + first) * kLanes,
                          static_cast<size_t>(end - first) * kLanes);
      }
    }
  }

  ShearedGrid grid_;
  ExtendedFbp fbp_;
  bool is_made_ = false;
};

class HelicalSurround final : public Projecting {
 public:
  HelicalSurround(const MethodContext& context, const Coarse& coarse, const Scanner& rebinned)
      : Projecting(context, coarse, 3 * std::llround(rebinned.trajectory.views_per_turn())),
        sight_(rebinned),
        binned_(rebinned, context.backend, Rebinning::views_needed(rebinned, context.batch), context.batch),
        rebinned_(rebinned, context.backend, binned_, context.batch, {true, RebinnedFbp::span(rebinned)}),
        fbp_(rebinned, context.backend, rebinned_, {rebinned_.geometry(), coarse.grid}, true) {}

  void begin_scan() noexcept override {
    Projecting::begin_scan();
    binned_.begin_scan();
    rebinned_.begin_scan();
    filled_ = 0;
  }

  void add(const ViewBatch& batch) noexcept override { binned_.begin_batch(batch.pixels); }

  void note(size_t n, const ViewRingBuffer::Entry& view) noexcept override {
    ViewRingBuffer::Entry own = view;
    own.z += static_cast<double>(lead());
    binned_.put(n, own);
    rebinned_.note(own);
  }

  void catch_up() noexcept override {
    binned_.flush();
    fbp_.catch_up(filled_);
  }

  void run_due_work() noexcept override {
    while (static_cast<double>(filled_ - lead() + sight_.piece - 1) + sight_.lag <= table().reached())
      make_before(filled_ + 1);
  }

 private:
  void make_before(int64_t end) noexcept override {
    for (; filled_ < end; filled_ += sight_.piece) {
      catch_up();
      if (filled_ % kLanes == 0) backend().clear(voxels().slab(filled_), voxels().slab_size());
      fbp_.reconstruct(filled_, voxels(), {filled_, filled_ + sight_.piece});
    }
  }

  HelixSight sight_;
  ViewRingBuffer binned_;
  RebinnedViews rebinned_;
  RebinnedFbp fbp_;
  int64_t filled_ = 0;
};

}  // namespace

std::unique_ptr<MeasuredSurround> make_measured_surround(const MethodContext& context) {
  const Coarse coarse(context.scanner);
  if (!context.scanner.trajectory.helical()) return std::make_unique<CircularSurround>(context, coarse);
  return std::make_unique<HelicalSurround>(context, coarse, coarse.with_rays(Rays::rebinned));
}

}  // namespace tomoloop
