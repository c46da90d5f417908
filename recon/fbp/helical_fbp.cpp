#include "recon/fbp/helical_fbp.hpp"

#include <algorithm>
#include <bit>

namespace tomoloop {
namespace {

double slices_per_turn(const Scanner& scanner) {
  return std::abs(scanner.trajectory.feed_mm_per_turn) / scanner.volume.slice_mm;
}

/// How far the table moves while the gantry turns by an angle, in slices.
double travel(const Scanner& scanner, double angle_rad) { return slices_per_turn(scanner) * degrees(angle_rad) / 360; }

double half_fan_rad(const Scanner& scanner) {
  return fan_angle_rad(scanner, scanner.detector.axis_column + long_side_columns(scanner.detector));
}

double rise_of(const Scanner& scanner) {
  const double to_rim_rad = fan_angle_at_offset_rad(scanner, volume_radius_mm(scanner));
  return travel(scanner, std::min(to_rim_rad, half_fan_rad(scanner)));
}

Interval sight_of(const Scanner& scanner) {
  const Interval reach = reach_along_feed_mm(scanner);
  const double half_row_mm = scanner.detector.pixel_height_mm * axial_scale(scanner).high / 2;
  return {(reach.low - half_row_mm) / scanner.volume.slice_mm, (reach.high + half_row_mm) / scanner.volume.slice_mm};
}

/// How many parallel views are held for each direction. Four leave room for a slow table's views to be thinned to the
/// planned spacing. Final slices need every view that sees them, which is many at a low pitch.
int views_per_direction(const Scanner& scanner, bool is_final) {
  constexpr double kMin = 4;
  if (!is_final) return kMin;
  const Interval sight = sight_of(scanner);
  const double span = HelicalFbp::piece_slices(scanner) + sight.high - sight.low + 2 * rise_of(scanner);
  return static_cast<int>(
      std::clamp<double>(std::ceil(2 * span / slices_per_turn(scanner)) + 1, kMin, ParallelView::kMax));
}

}  // namespace

int HelicalFbp::piece_slices(const Scanner& scanner) {
  return static_cast<int>(
      std::bit_floor(static_cast<unsigned>(std::clamp<double>(slices_per_turn(scanner), 1, kLanes))));
}

double HelicalFbp::lag_slices(const Scanner& scanner) {
  return std::max(-sight_of(scanner).low, slices_per_turn(scanner) / 4) + rise_of(scanner) +
         travel(scanner, half_fan_rad(scanner));
}

HelicalFbp::HelicalFbp(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, int batch, bool is_final)
    : HelicalFbp(scanner, backend, views, batch, is_final, plan_helix(scanner)) {}

HelicalFbp::HelicalFbp(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, int batch, bool is_final,
                       const HelixPlan& plan)
    : views_(views),
      directions_(Rebinning::directions(scanner.trajectory)),
      depth_(views_per_direction(scanner, is_final)),
      sight_(sight_of(scanner)),
      rise_(kMaxSpeed * rise_of(scanner)),
      recipe_size_(plan.rebinning.recipe_size()),
      filtered_(backend.allocate<float>(static_cast<size_t>(directions_) * depth_ * plan.helix.layout.size(),
                                        Memory::device, "the parallel views that FBP has to keep")),
      rebinning_(scanner, plan, views),
      rebinner_(backend.make_rebinner(plan.rebinning, batch)),
      backprojector_(backend.make_helix_backprojector(plan.helix)),
      held_(static_cast<size_t>(directions_) * depth_),
      counts_(directions_),
      recipes_(batch * recipe_size_),
      destinations_(std::min(batch, directions_)) {
  const double middle_mm = scanner.trajectory.slice_direction() *
                           ((scanner.detector.rows - 1) / 2.0 - scanner.detector.center_row) *
                           scanner.detector.pixel_height_mm;
  const Interval scale = axial_scale(scanner);
  middle_ = middle_mm * (scale.high + scale.low) / 2 / scanner.volume.slice_mm;
  skew_ = std::abs(middle_mm) * (scale.high - scale.low) / 2 / scanner.volume.slice_mm;
  for (size_t n = 0; n < held_.size(); ++n) held_[n].filtered = filtered_ + n * plan.helix.layout.size();
  chosen_.reserve(size_t{2} * ParallelView::kMax);
}

void HelicalFbp::begin_scan() noexcept {
  rebinning_.begin_scan();
  std::ranges::fill(counts_, 0);
}

/// Finds room for a view. If its direction is full, one view leaves: the lowest, if the next one is still below the
/// wanted slices; or else the one that leaves the smallest gap.
float* HelicalFbp::hold(Rebinning::Made made, int64_t first_wanted) noexcept {
  const size_t direction = made.number % directions_;
  Held* const held = &held_[direction * depth_];
  int& count = counts_[direction];
  if (count == depth_) {
    int leaving = 0;
    if (held[1].z + middle_ > static_cast<double>(first_wanted)) {
      const auto gap = [&](int n) {
        return (n + 1 < count ? held[n + 1].z : std::max(made.z, held[n].z)) - held[n - 1].z;
      };
      for (int n = leaving = 1; n < count; ++n) leaving = gap(n) < gap(leaving) ? n : leaving;
    }
    std::rotate(held + leaving, held + leaving + 1, held + count--);
  }
  float* const filtered = held[count].filtered;
  held[count] = {made.number, made.z, filtered};
  for (int n = count++; n > 0 && held[n].z < held[n - 1].z; --n) std::swap(held[n], held[n - 1]);
  return filtered;
}

void HelicalFbp::catch_up(int64_t first_wanted) noexcept {
  size_t count = 0;
  const auto rebin = [&] {
    if (count == 0) return;
    rebinner_->rebin(views_.measured(0), std::span(recipes_).first(count * recipe_size_),
                     std::span(destinations_).first(count));
    count = 0;
  };
  while (const auto made = rebinning_.next(&recipes_[count * recipe_size_])) {
    float* const filtered = hold(*made, first_wanted);
    // After a gap, a view may take the place of one in the same call.
    const auto earlier = static_cast<size_t>(std::find(destinations_.data(), destinations_.data() + count, filtered) -
                                             destinations_.data());
    if (earlier < count) {
      std::copy_n(&recipes_[count * recipe_size_], recipe_size_, &recipes_[earlier * recipe_size_]);
    } else {
      destinations_[count++] = filtered;
    }
    if (count == destinations_.size()) rebin();
  }
  rebin();
}

/// Appends the views of one direction that can have a weight in `slices`.
void HelicalFbp::choose(std::span<const Held> held, Interval slices, double origin) noexcept {
  for (size_t n = 0; n < held.size(); ++n) {
    const double middle = held[n].z + middle_;
    const bool lowest = n == 0;
    const bool highest = n + 1 == held.size();
    // Toward each side that has slices, the view fills half the way to its neighbour, or all the way if it has none.
    double half_gap = 0;
    bool alone = false;
    const auto fill = [&](bool outermost, size_t neighbour, double beyond) {
      if (beyond + rise_ + skew_ <= 0) return;
      half_gap = std::max(half_gap, outermost ? beyond : std::abs(held[neighbour].z - held[n].z) / 2);
      alone = alone || outermost || (held[neighbour].number - held[n].number) / directions_ % 2 == 0;
    };
    fill(lowest, n - 1, middle - slices.low);
    fill(highest, n + 1, slices.high - middle);
    half_gap += skew_;
    const double far = (alone ? 1 : 1.5) * (half_gap + rise_) + 1;
    const double low = std::min(held[n].z + sight_.low, middle - far) - rise_;
    const double high = std::max(held[n].z + sight_.high, middle + far) + rise_;
    if (high < slices.low || low > slices.high) continue;
    chosen_.push_back({held[n].filtered, upright_pose(rebinning_.angle_deg(held[n].number), held[n].z - origin),
                       static_cast<float>(half_gap), alone});
  }
  if (!chosen_.empty()) chosen_.back().last = true;
}

void HelicalFbp::reconstruct(int64_t first, const SlabRingBuffer& volume, SliceRange to) noexcept {
  const auto seen = std::ssize(counts_) - std::ranges::count(counts_, 0);
  const auto scale = static_cast<float>(std::numbers::pi / static_cast<double>(std::max<ptrdiff_t>(seen, 1)));
  const Interval slices = {static_cast<double>(first), static_cast<double>(first + to.count() - 1)};
  const auto backproject = [&](size_t count) {
    if (count > 0) backprojector_->backproject(std::span(chosen_).first(count), scale, volume, to);
    chosen_.erase(chosen_.begin(), chosen_.begin() + static_cast<ptrdiff_t>(count));
  };
  for (size_t direction = 0; direction < counts_.size(); ++direction) {
    const size_t before = chosen_.size();
    choose(std::span(held_).subspan(direction * depth_, counts_[direction]), slices,
           static_cast<double>(first - to.first % kLanes));
    if (chosen_.size() > ParallelView::kMax) backproject(before);
  }
  backproject(chosen_.size());
}

}  // namespace tomoloop
