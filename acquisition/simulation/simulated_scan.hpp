#pragma once

#include "acquisition/simulation/simulator.hpp"

namespace tomoloop {

constexpr int64_t kMaxBags = 10'000;

struct SimulationRequest {
  std::string phantom;
  Imperfections imperfections;
  int64_t bags = 0;  ///< On the phantom `belt`; 0 for as many as fit the scan, or three.
  bool hides_errors = false;
  double wobble_mm = 0;  ///< The most by which the machine strays, unknown to the scanner file.
};

/// A scan to simulate. A helix that has no end gets five turns, or the length of its bags.
struct SimulatedScan {
  Settings settings;
  Scanner scanner;
  Phantom phantom;
  std::vector<Interval> bags_mm = {};  ///< As in SimulatedBelt.
  double size_mm = 0;                  ///< As in ServicePhantom.
  Scanner machine = {};                ///< The scanner with its hidden errors. This and the next are the Simulator's.
  Imperfections imperfections = {};
  int64_t truth_slices = 0;

  /// The phantom's mean in each voxel of a slice, in 1/mm.
  [[nodiscard]] std::vector<float> truth(int64_t slice) const;
};

/// Throws InputError.
SimulatedScan plan_simulation(const Settings& settings, const SimulationRequest& request);

}  // namespace tomoloop
