#include "recon/checks/physics_checks.hpp"

namespace tomoloop {

PhysicsChecks::PhysicsChecks(const Scanner& scanner, FaultLog& faults)
    : helical_(scanner.trajectory.helical()),
      step_deg_(scanner.trajectory.step_deg),
      faults_(faults),
      samples_(scanner),
      air_(scanner, samples_),
      opposites_(scanner, samples_) {
  if (scanner.geometry.beam != Beam::parallel) reversed_.emplace(scanner, true);
}

void PhysicsChecks::set_flat_field(const FlatField& field) noexcept {
  samples_.set_flat_field(field);
  if (reversed_) reversed_->set_flat_field(field);
}

void PhysicsChecks::begin_scan() noexcept {
  begin_pass();
  harmless_offset_ = 0;
  is_on_orbit_ = true;
  level_views_ = 0;
  lead_deg_.reset();
  has_jumped_ = false;
}

void PhysicsChecks::pair_reversed(bool at_end) noexcept {
  while (const RaySamples::Direction* done = reversed_ ? reversed_->next_done(at_end) : nullptr) {
    if (const RaySamples::Direction* earlier = reversed_->opposite(*done)) opposites_.add_reversed(*earlier, *done);
  }
}

void PhysicsChecks::add(const Frame& view, double direction) noexcept {
  constexpr double kJumpDeg = 30;
  ++level_views_;
  const double lead_deg = view.pose.angle_deg - static_cast<double>(view.index) * step_deg_;
  has_jumped_ =
      has_jumped_ || (!helical_ && std::abs(std::remainder(lead_deg - lead_deg_.value_or(lead_deg), 360)) > kJumpDeg);
  lead_deg_ = lead_deg;
  if (reversed_) reversed_->advance(view, direction);
  pair_reversed(false);
  if (reversed_) reversed_->sample(view);
  samples_.advance(view, direction);
  while (const RaySamples::Direction* done = samples_.next_done(false)) judge(*done);
  samples_.sample(view);
}

void PhysicsChecks::begin_pass() noexcept {
  samples_.begin_scan();
  if (reversed_) reversed_->begin_scan();
}

void PhysicsChecks::finish() noexcept {
  pair_reversed(true);
  while (const RaySamples::Direction* done = samples_.next_done(true)) judge(*done);
  conclude();
}

void PhysicsChecks::judge(const RaySamples::Direction& direction) noexcept {
  table_ = directions_++ == 0 ? direction.table : hull(table_, direction.table);
  if (helical_) {
    air_.add(direction.profiles[RaySamples::central], 0, samples_.ceiling());
  } else {
    for (size_t plane = 0; plane < direction.profiles.size(); ++plane)
      air_.add(direction.profiles[plane], plane, samples_.ceiling());
  }
  if (const RaySamples::Direction* earlier = samples_.opposite(direction)) {
    opposites_.add(*earlier, direction, samples_.shortfall_deg(direction), samples_.share_lines(*earlier, direction));
    table_ = hull(table_, earlier->table);
  }
  if (helical_ && directions_ == 2 * RaySamples::kDirections) conclude();
}

void PhysicsChecks::conclude() noexcept {
  if (!is_on_orbit_ && (level_views_ <= 0 || has_jumped_)) air_.forget();
  const AirCheck::Outcome air = air_.conclude(table_, faults_);
  const bool has_cause = !is_on_orbit_ || opposites_.conclude(table_, air.is_off_zero, faults_);
  opposites_.forget();
  if (air.mass_change > 0 && !has_cause) faults_.note(Fault::mass_varies, table_, 100 * air.mass_change);
  if (air.harmless_offset != 0) harmless_offset_ = air.harmless_offset;
  directions_ = 0;
}

}  // namespace tomoloop
