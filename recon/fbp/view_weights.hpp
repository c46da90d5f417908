#pragma once

#include "recon/streaming/view.hpp"

namespace tomoloop {

/// The weight of each ray of a circular scan in FBP, worked out as the views arrive: the angle that its view stands
/// for (half way to the neighbours that arrived), times its share among the rays that run along the same line.
///
///     whole turns              equal shares; off centre, a smooth hand-over to the detector's long side
///     over a turn              the same, and the surplus at the end fades into the start
///     half a turn, parallel    no line is seen twice
///     anything less            Parker's weights, spread over all the overlap that there is
class ViewWeights {
 public:
  explicit ViewWeights(const Scanner& scanner);

  void begin_scan() noexcept;

  /// Fills one row of a ViewLayout for each of `views`. `next` is the view after them, or null.
  void weigh(std::span<const View> views, const View* next, std::span<float> weights) noexcept;

  /// The factor that gives a sum of the views so far the grey level of a whole scan.
  [[nodiscard]] float scale() const noexcept;

  /// Whether the views' angles ended far from where their numbers said that they would.
  [[nodiscard]] bool off_plan() const noexcept;

 private:
  enum class Sweep { turns, over_turns, half_turn, short_scan };

  void start(std::span<const View> views, const View* next) noexcept;
  [[nodiscard]] double advance_deg(const View& from, const View& to) const noexcept;
  [[nodiscard]] double share(double fan_angle_deg) const noexcept;

  double step_deg_;  ///< The planned step, with its sign.
  int stride_;
  Sweep sweep_ = Sweep::short_scan;
  double range_deg_;
  std::vector<double> fan_angles_deg_;
  std::vector<double> side_weights_;

  // Angles are counted from the planned start of the range, in the direction of rotation.
  bool started_ = false;
  double direction_ = 1;
  double position_deg_ = 0;  ///< The angle of the next view to weigh.
  double handed_out_deg_ = 0;
  double lag_deg_ = 0;  ///< How far the views' angles are behind the plan.
  double coverage_rad_ = 0;
};

}  // namespace tomoloop
