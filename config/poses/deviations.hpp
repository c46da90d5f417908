#pragma once

#include <vector>

// The parts of a Scanner that say how it departs from the upright, ideal orbit. docs/geometry.md describes them.
namespace tomoloop {

/// How far source and detector together are from their place, at even steps of the view angle from 0 to 360 degrees.
/// Each list may have any length, or be empty.
struct Wobble {
  std::vector<float> across_mm;  ///< Along eu.
  std::vector<float> toward_mm;  ///< Along ew.
  std::vector<float> along_mm;   ///< Along z.
  std::vector<float> roll_deg;   ///< About the central ray, from eu toward z.

  [[nodiscard]] bool is_none() const {
    return across_mm.empty() && toward_mm.empty() && along_mm.empty() && roll_deg.empty();
  }
  bool operator==(const Wobble&) const = default;
};

struct Deviations {
  double gantry_tilt_deg = 0;   ///< The gantry is turned about x, from y toward z. The table still runs along z.
  double laminography_deg = 0;  ///< The central ray rises by this angle.
  double slant_deg = 0;         ///< The detector's later columns are farther from the source.
  double tip_deg = 0;           ///< The detector's later rows are farther from the source.
  double spot_across_mm = 0;    ///< From the focal spot's first place to its second, along the columns.
  double spot_along_mm = 0;     ///< The same along the rows.
  Wobble wobble;

  /// Whether the plane of the source's circle is not that of the slices.
  [[nodiscard]] bool leans() const { return gantry_tilt_deg != 0 || laminography_deg != 0; }
  [[nodiscard]] bool has_flying_spot() const { return spot_across_mm != 0 || spot_along_mm != 0; }
  [[nodiscard]] bool is_none() const {
    return !leans() && slant_deg == 0 && tip_deg == 0 && !has_flying_spot() && wobble.is_none();
  }
  bool operator==(const Deviations&) const = default;
};

enum class PoseMode {
  automatic,   ///< Near, until a view's own pose is not.
  near_orbit,  ///< Each view is resampled onto the upright orbit, whose kernels then serve.
  free,        ///< The general projector pair takes each view as it is.
};

constexpr double kMaxLeanDeg = 60;

/// A view of a free helix may lean by so much more than planned.
constexpr double kLeanMarginDeg = 3;

enum class OrbitAxis { x, y, z };

struct Poses {
  PoseMode mode = PoseMode::automatic;
  double lean_deg = 0;            ///< How far free poses lean out of the slices' plane; 0 if that is not known.
  OrbitAxis axis = OrbitAxis::z;  ///< View angles are counted round it.

  [[nodiscard]] bool are_free() const { return mode == PoseMode::free; }
  bool operator==(const Poses&) const = default;
};

}  // namespace tomoloop
