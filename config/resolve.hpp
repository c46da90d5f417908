#pragma once

#include <optional>
#include <string>

#include "config/coverage.hpp"
#include "config/poses/view_geometry.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// What a stored scan says about itself.
struct InputFacts {
  std::string name;
  int sent_columns = 0;
  int sent_rows = 0;
  int64_t views = 0;
  /// The angles of the first (`low`) and last (`high`) view, counted through whole turns.
  std::optional<Interval> angles_deg;
  std::optional<Interval> z_mm;  ///< The table positions of the first (`low`) and last (`high`) view.
  double pixel_width_mm = 0;     ///< In the frame as it is sent; 0 if the input does not say.
  double pixel_height_mm = 0;
  /// A pixel's width and height at the sample, after all magnification; 0 if the input does not say.
  std::array<double, 2> sample_pixel_mm = {};
  std::optional<double> axis_column = {};  ///< In the frame as it is sent.
  bool flip_columns = false;
  bool flip_rows = false;
  double source_to_axis_mm = 0;  ///< 0 if the input does not say, as for the next.
  double axis_to_detector_mm = 0;
  double peak = 0;  ///< The highest value in the middle view, if that is needed.
  std::vector<std::string> warnings = {};
  std::shared_ptr<const std::vector<ViewGeometry>> poses =
      {};  ///< One for each view as it is sent; null if it has none.
  /// The scanner keys that a vendor's file gives. They hold where the user gives none.
  Settings vendor_keys = {};
  bool has_unsure_signs = false;  ///< The vendor's axis and direction of rotation are to be checked against the views.
};

/// Fills in the defaults, from `input` where there is one, and checks the values against each other.
/// Throws InputError.
Scanner resolve(const Settings& as_given, const InputFacts* input = nullptr);

/// Resolves the `runtime` section alone, for commands that need no whole scanner.
Runtime resolve_runtime(const Settings& settings);

/// Resolves the `network` section alone.
Network resolve_network(const Settings& settings);

}  // namespace tomoloop
