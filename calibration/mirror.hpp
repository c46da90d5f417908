#pragma once

#include "calibration/findings.hpp"
#include "config/scanner.hpp"

namespace tomoloop {

/// Finds the axis from the rays that a circular scan sees twice: the one at fan angle g comes back 180 degrees - 2 g
/// later, mirrored in the axis. Off a cone's middle plane that is only nearly so, but the mean of a whole turn is its
/// own mirror image in any beam, and is used there instead.
class MirrorSearch {
 public:
  struct Axis {
    double column = 0;
    double tilt_deg = 0;
    double column_uncertainty = 0;
    double tilt_uncertainty = HUGE_VAL;  ///< Stays infinite if the tilt was not fitted.
  };

  /// Expects `views` views, in order, as they lie on the rolled detector.
  MirrorSearch(const Scanner& scanner, int64_t views);
  void add(double angle_deg, const Image& view);

  /// How well rays agree with their mirror images, from -1 to 1, for an axis on each column. With `reversed`, the
  /// gantry is taken to turn the other way. Throws UnfitData if no ray is seen twice.
  [[nodiscard]] Curve agreement(bool reversed) const;

  /// Refines the axis by least squares, from a column that is right to a pixel or two.
  [[nodiscard]] Axis refine(double column, bool reversed, bool with_tilt) const;

 private:
  /// A line across the upright detector, in one view.
  struct Line {
    double angle_deg;
    double v_mm;
  };

  struct Pair {
    float one = 0;
    float other = 0;
    bool seen = false;
  };

  [[nodiscard]] bool is_whole_turn() const;
  [[nodiscard]] std::vector<Line> lines(int angles, int heights, double share_of_rows) const;
  void compare(const Line& line, const Axis& axis, bool reversed, const Image* mean, std::span<Pair> pairs) const;
  [[nodiscard]] float between_views(double angle_deg, double column, double row) const;

  Scanner scanner_;
  int64_t views_;
  int row_bin_;
  std::vector<double> fans_deg_;  ///< The fan angle at each whole pixel from the axis, which is in the middle.
  int64_t added_ = 0;
  std::vector<double> angles_deg_;  ///< The angles of the views that are kept.
  std::vector<Image> kept_;
  Image sum_;  ///< The sum of the first turn's views.
  double first_deg_ = 0;
  double last_deg_ = 0;
};

}  // namespace tomoloop
