#include "recon/streaming/rebinned_views.hpp"

#include <array>

namespace tomoloop {
namespace {

double field_mm(const Scanner& scanner) { return ray_offset_mm(scanner, long_side_columns(scanner.detector)); }

Rebinning::Pattern pattern_of(const Scanner& scanner, int samples) {
  Rebinning::Pattern pattern{count_directions(scanner), {}, samples, true};
  const Detector& detector = scanner.detector;
  for (int column = 0; column < detector.columns; ++column)
    pattern.fan_angles_deg.push_back(degrees(fan_angle_rad(scanner, column)));
  for (int knot = 0; knot < kKnots; ++knot) {
    const double columns = ray_columns(scanner, field_mm(scanner) * (2.0 * knot / (kKnots - 1) - 1));
    pattern.fan_angles_deg.push_back(
        degrees(fan_angle_rad(scanner, std::clamp(detector.axis_column + columns, 0.0, detector.columns - 1.0))));
  }
  return pattern;
}

}  // namespace

RebinnedViews::RebinnedViews(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, int batch,
                             Needs needs)
    : scanner_(scanner),
      plan_(plan_shearing(scanner, needs.filtered)),
      field_mm_(field_mm(scanner)),
      tolerance_(TablePlan(scanner).tolerance()),
      views_(views),
      rebinning_(scanner.trajectory, pattern_of(scanner, plan_.samples), views),
      directions_(plan_directions()),
      held_(make_held(backend, needs.span)),
      jobs_(std::min(batch / plan_.samples + 2, kMaxBatch)),
      recipes_(jobs_.size() * plan_.recipe_size()) {
  shearer_ = backend.make_shearer(plan_, static_cast<int>(jobs_.size()));
}

std::vector<RebinnedViews::Direction> RebinnedViews::plan_directions() const {
  const int count = count_directions(scanner_);
  const Detector& detector = scanner_.detector;
  std::vector<Direction> directions;
  for (int n = 0; n < 2 * count; ++n) {
    // An opposite view has exactly the same planes and slope.
    Direction own = direction_at(scanner_.trajectory.start_deg + 180.0 * (n % count) / count);
    if (n >= count) own = {own.shear, -own.spacing_mm, -own.depth_mm, -own.plane_mm};
    const auto ray_at = [&](double column) {
      return plan_.geometry.axis_ray + ray_offset_mm(scanner_, column - detector.axis_column) / own.spacing_mm;
    };
    const auto [low, high] = std::minmax({ray_at(-0.5), ray_at(detector.columns - 0.5)});
    own.shear.first_ray = static_cast<int>(std::ceil(low));
    own.shear.end_ray = static_cast<int>(std::floor(high)) + 1;
    own.shear.kept = kept_rays(scanner_, plan_.geometry, own.spacing_mm);
    own.parts = plan_.parts_for(own.shear.kept);
    directions.push_back(own);
  }
  return directions;
}

/// A view or two beyond those that are needed leave room for a slow table's views to be thinned evenly.
HeldViews RebinnedViews::make_held(Backend& backend, double span) const {
  const int half_turns = filters_long_side(scanner_) ? 2 : 1;
  const double apart = half_turns * std::abs(scanner_.trajectory.feed_mm_per_turn) / 2 / scanner_.volume.slice_mm;
  std::vector<size_t> floats;
  for (size_t n = 0; n < directions_.size() / 2 * half_turns; ++n) floats.push_back(directions_[n].parts.size);
  if (!scanner_.trajectory.helical()) return {backend, 2 / half_turns, floats};
  return {backend, static_cast<int>(std::clamp<double>(std::ceil(span / apart + 1.25), 4, ShearedView::kMax)), floats};
}

RebinnedViews::Direction RebinnedViews::direction_at(double angle_deg) const {
  const auto [cosine, sine] = column_axis_at(angle_deg);
  const double voxel_mm = scanner_.volume.voxel_mm;
  if (std::abs(sine) > std::abs(cosine))
    return {{static_cast<float>(-cosine / sine), true}, voxel_mm * sine, voxel_mm * cosine, -voxel_mm / sine};
  return {{static_cast<float>(-sine / cosine), false}, voxel_mm * cosine, -voxel_mm * sine, voxel_mm / cosine};
}

void RebinnedViews::begin_scan() noexcept {
  rebinning_.begin_scan();
  held_.begin_scan();
  needed_from_ = -HUGE_VAL;
  end_number_ = INT64_MAX;
}

void RebinnedViews::close_turn() noexcept {
  const int64_t views = scanner_.trajectory.views;
  for (int64_t view = 0; view < views / 2; ++view) {
    if (const auto* entry = views_.find(view); entry != nullptr) note({view + views, entry->angle_deg, entry->z});
  }
  catch_up();
}

size_t RebinnedViews::direction_of(int64_t number) const noexcept {
  const auto count = std::ssize(directions_);
  const double turns = std::remainder(rebinning_.angle_deg(number) - scanner_.trajectory.start_deg, 360) / 360;
  return (std::llround(turns * static_cast<double>(count)) + count) % count;
}

void RebinnedViews::write_cones(const Direction& direction, const float* heights, float* cones) const noexcept {
  const ShearedGeometry& geometry = plan_.geometry;
  const auto [beam, sod, sdd] = scanner_.geometry;
  const double bin =
      scanner_.detector.rows * scanner_.detector.pixel_height_mm / geometry.layout.bins / scanner_.volume.slice_mm;
  for (int bundle = 0; bundle < geometry.bundles(); ++bundle, cones += ShearedGeometry::kConeFloats) {
    const double ray = (bundle + 0.5) * geometry.bundle_rays - 0.5 - geometry.axis_ray;
    const double offset_mm = std::clamp(ray * direction.spacing_mm, -field_mm_, field_mm_);
    const double position = (offset_mm / field_mm_ + 1) * (kKnots - 1) / 2;
    const int knot = std::min(static_cast<int>(position), kKnots - 2);
    cones[0] = static_cast<float>(heights[knot] + (position - knot) * (heights[knot + 1] - heights[knot]));
    cones[1] = static_cast<float>(bin);
    cones[2] = 0;
    if (beam != Beam::cone) continue;
    const double to_axis_mm = std::sqrt(sod * sod - offset_mm * offset_mm);
    const double per_mm = bin / sdd * (scanner_.curved() ? 1 : to_axis_mm / sod);
    cones[1] = static_cast<float>(per_mm * (to_axis_mm + ray * direction.depth_mm));
    cones[2] = static_cast<float>(per_mm * direction.plane_mm);
  }
}

void RebinnedViews::catch_up() noexcept {
  const size_t recipe_size = plan_.recipe_size();
  size_t count = 0;
  const auto shear = [&] {
    if (count > 0)
      shearer_->shear(views_.measured(0), std::span(recipes_).first(count * recipe_size),
                      std::span(jobs_).first(count));
    count = 0;
  };
  std::array<float, kKnotFloats> heights = {};
  while (const auto made = rebinning_.next(&recipes_[count * recipe_size], heights.data())) {
    if (!scanner_.trajectory.helical()) end_number_ = std::min(end_number_, made->number + std::ssize(directions_));
    if (made->number >= end_number_) continue;
    const size_t number = direction_of(made->number);
    const Direction& direction = directions_[number];
    write_cones(direction, heights.data(), &recipes_[count * recipe_size + plan_.recipe_cones()]);
    const size_t line = number % held_.directions();
    const auto others = held_.of(line);
    if (!others.empty() && made->z < others.back().z - tolerance_) continue;  // the belt has backed up
    const ShearingJob job{held_.hold(line, *made, !others.empty() && others[0].z < needed_from_), direction.parts,
                          static_cast<float>(direction.spacing_mm), direction.shear,
                          plan_.spectrum_for(static_cast<float>(direction.spacing_mm))};
    // After a gap, a view may take the place of one in the same call.
    const auto waiting = std::span(jobs_).first(count);
    const auto place = static_cast<size_t>(std::ranges::find(waiting, job.view, &ShearingJob::view) - waiting.begin());
    if (place < count) std::copy_n(&recipes_[count * recipe_size], recipe_size, &recipes_[place * recipe_size]);
    jobs_[place] = job;
    count = std::max(count, place + 1);
    if (count == jobs_.size()) shear();
  }
  shear();
}

ShearedView RebinnedViews::for_kernels(const HeldViews::Held& view, int64_t origin) const noexcept {
  const auto part = [&](ptrdiff_t offset) { return offset != RebinnedParts::kNone ? view.memory + offset : nullptr; };
  const Direction& direction = directions_[direction_of(view.number)];
  return {part(direction.parts.measured),
          part(direction.parts.filtered),
          part(direction.parts.variances),
          view.memory,
          direction.shear,
          static_cast<float>(std::clamp(view.z - static_cast<double>(origin), -1e6, 1e6))};
}

}  // namespace tomoloop
