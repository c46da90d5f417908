#pragma once

#include "recon/checks/air_check.hpp"
#include "recon/checks/opposite_rays.hpp"

namespace tomoloop {

/// Checks that a scan's views are those of one object in the scanner's geometry, and concludes once a turn. It changes
/// no slice.
class PhysicsChecks {
 public:
  PhysicsChecks(const Scanner& scanner, FaultLog& faults);

  void set_flat_field(const FlatField& field) noexcept;
  void begin_scan() noexcept;

  /// Takes a view as `RaySamples` does. Its angles run in `direction`.
  void add(const Frame& view, double direction) noexcept;

  /// The views from here on do not join up with those before.
  void begin_pass() noexcept;

  /// The scan's frames are not those of the upright orbit, so only each direction by itself is judged from now on.
  void leave_orbit() noexcept { is_on_orbit_ = false; }

  /// The next view's rays are steep. If all are, as in laminography, a plate may fill the view, and air is not judged.
  void note_steep_view() noexcept { --level_views_; }

  void finish() noexcept;

  /// As in `AirCheck::Outcome`.
  [[nodiscard]] double harmless_offset() const noexcept { return harmless_offset_; }

 private:
  void judge(const RaySamples::Direction& direction) noexcept;
  void pair_reversed(bool at_end) noexcept;
  void conclude() noexcept;

  bool helical_;
  double step_deg_;
  FaultLog& faults_;
  RaySamples samples_;
  std::optional<RaySamples> reversed_;  ///< None in a parallel beam, where the other way only mirrors the object.
  AirCheck air_;
  OppositeRays opposites_;
  bool is_on_orbit_ = true;
  int64_t level_views_ = 0;
  std::optional<double> lead_deg_;  ///< Of the last view's angle over the plan's.
  bool has_jumped_ = false;         ///< The angles have, so that views do not join up into directions.
  double harmless_offset_ = 0;
  int directions_ = 0;  ///< Since the last conclusion.
  Interval table_;      ///< The positions of their views.
};

}  // namespace tomoloop
