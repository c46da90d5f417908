#pragma once

#include "calibration/tracks.hpp"

namespace tomoloop {

/// A straight column of evenly spaced beads in a cone beam, and where it lands on the detector.
class BeadModel {
 public:
  enum Unknown {
    kToAxis,
    kToDetector,
    kColumn,
    kRow,
    kTilt,
    kFeedScale,
    kSlant,
    kTip,
    kX,
    kY,
    kZ,
    kLeanX,
    kLeanY,
    kUnknowns
  };

  /// What is fitted beside the beads' own place.
  enum class Freedom { none, upright, slanted };

  /// The beads' heights count from the table position `first_z_mm`.
  BeadModel(const Job& job, double first_z_mm)
      : scanner_(job.scanner), spacing_mm_(job.size_mm), first_z_mm_(first_z_mm) {}

  /// Appends, for each sighting, the model's column and row less the measured ones.
  void add_misses(std::span<const double> values, std::span<const Sighting> sightings, const Wobble& wobble,
                  std::vector<double>& misses) const;

  /// For `fit`.
  [[nodiscard]] std::vector<double> steps(std::span<const double> values, Freedom freedom) const;

  /// The wobble is taken as known.
  [[nodiscard]] Fit fit_with(const Wobble& wobble, std::span<const Sighting> sightings,
                             const std::vector<double>& start, Freedom freedom) const;

  [[nodiscard]] const Scanner& scanner() const { return scanner_; }

 private:
  const Scanner& scanner_;
  double spacing_mm_;
  double first_z_mm_;
};

}  // namespace tomoloop
