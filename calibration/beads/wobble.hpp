#pragma once

#include <array>

#include "calibration/beads/bead_model.hpp"

namespace tomoloop {

/// Explains what a steady geometry leaves of the beads' tracks by a move of source and detector at each angle.
class WobbleFit {
 public:
  /// The sightings span a turn or more, and must outlive it. `values` are those of a steady fit.
  WobbleFit(const BeadModel& model, std::span<const Sighting> sightings, std::span<const double> values);

  /// Whether the beads stray by more than their middles can be trusted to, and in a way that a gantry can.
  [[nodiscard]] bool is_seen() const { return is_seen_; }

  /// Fits the geometry with each angle's move left free, but as small as it can be. Some wobble looks just like other
  /// distances or another centre row, so those stay near the scanner's where the tracks allow. The residuals are those
  /// of the sightings, after the moves.
  [[nodiscard]] Fit fit_geometry(const std::vector<double>& start, BeadModel::Freedom freedom) const;

  /// The moves that go with a geometry, without what is only noise.
  [[nodiscard]] Wobble wobble_for(std::span<const double> values) const;

 private:
  static constexpr size_t kParts = 4;  ///< Those of a Wobble, in its order.
  using Move = std::array<double, kParts>;

  /// The sightings at one angle, of any turn.
  struct Angle {
    std::vector<size_t> misses;
    std::array<Move, kParts> inverse = {};  ///< Of the normal matrix.
  };

  void invert_normals();

  /// Each angle's move, in pixels. `misses` become what it leaves.
  std::vector<Move> solve(std::vector<double>& misses) const;

  /// One part of the moves round the turn, with angles that have no sightings filled in.
  [[nodiscard]] std::vector<double> part_of(const std::vector<Move>& moves, size_t part) const;

  /// The harmonics of that which stand out from the noise, as a list of a Wobble.
  [[nodiscard]] std::vector<float> without_noise(const std::vector<double>& pixels, size_t part) const;

  const BeadModel& model_;
  std::span<const Sighting> sightings_;
  double first_deg_;
  std::vector<Angle> angles_;
  std::vector<Move> slopes_;              ///< Of each miss, for a move of one pixel.
  Move per_pixel_ = {};                   ///< The move, in mm or degrees, that shifts the usual bead by a pixel.
  Move cost_ = {1e-3, 1e-3, 1e-3, 1e-3};  ///< Of a move of one pixel, as a miss.
  double noise_ = 0;                      ///< Of a miss, in pixels.
  bool is_seen_ = false;
};

}  // namespace tomoloop
