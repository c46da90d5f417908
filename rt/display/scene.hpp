#pragma once

#include "rt/display/axis_trials.hpp"
#include "rt/display/slice_history.hpp"
#include "rt/engine/live_engine.hpp"

namespace tomoloop {

/// All that the page shows, for all its viewers. A stored volume has the history alone.
struct Scene {
  Scene(const Scanner& shown, std::string shown_name, const DisplayGrid& shown_grid)
      : scanner(shown),
        name(std::move(shown_name)),
        grid(shown_grid),
        history(shown, grid, bell),
        trials(shown, glimpse, bell) {}

  Scanner scanner;
  std::string name;
  std::string units = scanner.volume.unit_name();  ///< Empty if not known.
  std::string length_unit = "mm";
  DisplayGrid grid;
  Bell bell;
  SliceHistory history;
  Glimpse glimpse;
  AxisTrials trials;
  LiveEngine* engine = nullptr;
  int64_t generation = 0;  ///< Of the loop's configuration.
};

}  // namespace tomoloop
