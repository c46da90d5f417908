#pragma once

#include <array>
#include <optional>
#include <span>

#include "config/coverage.hpp"

namespace tomoloop {

/// What the reconstructor can find wrong while a scan runs. rt/engine/findings.cpp has their codes and texts.
enum class Fault {
  views_missing,
  views_without_flat,
  views_without_beam,
  saturated,
  table_off_course,
  angle_off_course,
  stray_views,
  pose_unfit,
  pose_off_orbit,
  flats_without_beam,
  too_many_bad_pixels,
  many_bad_pixels,
  references_replaced,
  angles_in_other_unit,
  table_in_other_unit,
  angles_all_zero,
  table_jumped,
  table_fell_short,
  back_up_too_short,
  air_not_zero,
  truncated,
  axis_off,
  rows_flipped,
  rotation_reversed,
  mass_varies,
  views_disagree,
  shielded,
  metal_not_corrected,
  calibration_missing,
  residuals_rise,
};
constexpr size_t kFaults = static_cast<size_t>(Fault::residuals_rise) + 1;

/// One bit for each Fault.
using FaultSet = uint32_t;
static_assert(kFaults <= 32);

/// The figure of each Fault's text.
using FaultFigures = std::array<float, kFaults>;

/// Where along the table each fault of a scan has struck, in constant memory. Positions are z in mm, times the
/// direction in which slices are numbered.
class FaultLog {
 public:
  struct Record {
    static constexpr size_t kStretches = 8;

    int64_t count = 0;  ///< How often it was noted.
    double value = 0;   ///< The figure of its text. Of several, the one farthest from 0.
    double latest = 0;  ///< The figure that was noted last.
    /// In rising order. If there are more than fit, the first takes in sound slices too.
    std::array<Interval, kStretches> stretches = {};
    size_t used = 0;
    std::optional<Interval> news;  ///< All that has been noted since `take_news`.

    [[nodiscard]] std::span<const Interval> where() const { return std::span(stretches).first(used); }
  };

  FaultLog() = default;

  /// A view at table position z weighs on the slices within z + `reach`.
  explicit FaultLog(Interval reach) : reach_(reach) {}

  void clear() noexcept { records_ = {}; }
  void set_reach(Interval reach) noexcept { reach_ = reach; }

  /// Notes a fault of the views with these table positions.
  void note(Fault fault, Interval table, double value = 0) noexcept;

  /// Notes a fault of the slices at these positions.
  void note_in_slices(Fault fault, Interval slices, double value = 0) noexcept;

  [[nodiscard]] const Record& operator[](Fault fault) const noexcept { return records_[static_cast<size_t>(fault)]; }
  [[nodiscard]] bool has(Fault fault) const noexcept { return (*this)[fault].count > 0; }

  /// The faults that have been noted for the slice at a position.
  [[nodiscard]] FaultSet at(double position) const noexcept;
  [[nodiscard]] FaultFigures latest_figures() const noexcept;
  std::optional<Interval> take_news(Fault fault) noexcept;

 private:
  Interval reach_;
  std::array<Record, kFaults> records_ = {};
};

constexpr Interval hull(Interval a, Interval b) { return {std::min(a.low, b.low), std::max(a.high, b.high)}; }

}  // namespace tomoloop
