#pragma once

#include "config/scanner.hpp"

namespace tomoloop {

/// What makes a real scanner's counts and poses differ from the exact ones. All are off by default.
struct Imperfections {
  bool noise = false;        ///< Photon noise, and read noise on the dark level.
  bool uneven_gain = false;  ///< Each pixel has a gain of its own, within 10%.
  bool drift = false;        ///< The flux wanders by up to 8%, and the monitor reads it.
  bool hot_pixels = false;   ///< One pixel in 2000 is hot or dead, and one in 4000 has a zinger in each frame.
  uint64_t seed = 1;

  /// Angles stray by up to a quarter step. In each five turns of a helix the table hurries at 1.3 times its speed,
  /// slows to half, stands for half a turn, backs up by 5% of a turn's feed and catches up, with 0.2% of jitter.
  bool unsteady = false;

  /// After each eleven turns of a helix the beam goes off for a quarter of a turn. The belt backs up by 1.5 feeds,
  /// and the gantry goes on at another angle.
  bool stops = false;

  bool spectrum = false;        ///< A tube's, with each material's own attenuation curve.
  bool bow_tie = false;         ///< A filter of aluminium that thickens toward the detector's sides.
  bool partial_volume = false;  ///< A pixel counts the photons of four rays across its area.
  bool scatter = false;

  Lag lag = {};
  int64_t dark_from = INT64_MAX;  ///< The beam is off from this view on.
  bool tells_poses = false;       ///< Each view comes with the pose that it really had.

  [[nodiscard]] bool has_real_beam() const { return spectrum || bow_tie || partial_volume || scatter; }
};

struct SimulatedView {
  Pose pose;
  bool has_beam = true;
};

/// How the simulated gantry and table stand in a view.
SimulatedView simulated_view(int64_t view, const Trajectory& trajectory, const Imperfections& imperfections);

/// The number of views in which a helix's table advances by a length.
int64_t views_for_travel(double length_mm, const Trajectory& trajectory, const Imperfections& imperfections);

}  // namespace tomoloop
