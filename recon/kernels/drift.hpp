#pragma once

#include <algorithm>

#include "recon/kernels/repair.hpp"

// Following the beam's flux in the air columns, for every back end. The air is cut into cells, so that an object
// that wanders into some of them can be told from a change of flux, which shows in all.

namespace tomoloop {

struct AirCell {
  int first_column = 0;
  int end_column = 0;
  int first_row = 0;
  int end_row = 0;
};

struct AirReading {
  float mean = 0;   ///< 0 if the cell has no good pixel.
  float error = 0;  ///< The standard error of the mean.
};

constexpr int kMaxAirCells = 64;

/// Each range of air columns gives up to 4 x 4 cells. Ranges beyond the 64th are not used.
inline std::vector<AirCell> air_cells(const Scanner& scanner) {
  std::vector<AirCell> cells;
  if (scanner.detector.signal == Signal::line_integral) return cells;
  const auto& ranges = scanner.correction.air_columns;
  const int rows = scanner.detector.rows;
  const int maximum = kMaxAirCells / std::max(static_cast<int>(ranges.size()), 1);
  for (const ColumnRange& range : ranges) {
    const auto first = static_cast<int>(range.first);
    const auto width = static_cast<int>(range.last - range.first + 1);
    constexpr int kMinPixels = 4;
    const int across = std::max(std::min({4, maximum, width, width * rows / kMinPixels}), 1);
    const int down = std::max(std::min({4, maximum / across, rows, width / across * rows / kMinPixels}), 1);
    for (int n = 0; n < across * down; ++n) {
      const int i = n % across;
      const int j = n / across;
      cells.push_back(
          {first + width * i / across, first + width * (i + 1) / across, rows * j / down, rows * (j + 1) / down});
    }
  }
  cells.resize(std::min<size_t>(cells.size(), kMaxAirCells));
  return cells;
}

/// The mean of a cell without its zingers, which are the pixels far above the first mean.
constexpr AirReading read_air(const MarkedView& view, const AirCell& cell) {
  AirReading reading;
  float ceiling = 3e38F;
  for (int round = 0; round < 2; ++round) {
    float sum = 0;
    float steps = 0;
    float last = 0;
    float count = 0;
    for (int row = cell.first_row; row < cell.end_row; ++row) {
      for (int column = cell.first_column; column < cell.end_column; ++column) {
        const float value = view.at(column, row);
        if (!(value > 0 && value <= ceiling)) continue;
        if (count++ > 0) steps += value > last ? value - last : last - value;
        sum += value;
        last = value;
      }
    }
    if (count == 0) break;
    const float noise = count > 1 ? 0.886F * steps / (count - 1) : 0;  // sqrt(pi) / 2 of the mean step
    reading = {sum / count, noise / __builtin_sqrtf(count)};
    ceiling = reading.mean + 3 * noise;
  }
  return reading;
}

/// How bright the brightest parts of a view are: the second highest of 16 spots, each the minimum of three neighbours.
constexpr float brightest_spots(const MarkedView& view) {
  float highest = 0;
  float second = 0;
  for (int spot = 0; spot < 16 && view.columns >= 3; ++spot) {
    const int column = (view.columns - 3) * spot / 15;
    const int row = (view.rows - 1) * (spot % 3) / 2;
    const float level = std::min({view.at(column, row), view.at(column + 1, row), view.at(column + 2, row)});
    if (!(level > second)) continue;
    second = std::min(level, highest);
    highest = std::max(level, highest);
  }
  return second;
}

/// A group of cells that read alike, and how many cells are darker or have any reading.
struct AirGroup {
  float level = 0;
  float width = 0;
  int cells = 0;
  int darker = 0;
  int lit = 0;
};

constexpr AirGroup cells_around(float level, float width, const AirReading* cells, int count, int lit) {
  AirGroup group{0, width, 0, 0, lit};
  for (int n = 0; n < count; ++n) {
    if (!(cells[n].mean > 0) || cells[n].mean > level + width) continue;
    if (cells[n].mean < level - width) {
      group.darker += cells[n].mean < level - 3 * width ? 1 : 0;  // a scintillator's blur hides part of the noise
    } else {
      group.level += (cells[n].mean - group.level) / static_cast<float>(++group.cells);
    }
  }
  return group;
}

/// A shadow's edge raises a cell's error, so the noise is judged by the calmer cells.
constexpr float lower_quartile_error(const AirReading* cells, int count, int lit) {
  float quartile = 0;
  for (int n = 0; n < count; ++n) {
    int calmer = 0;
    for (int m = 0; m < count; ++m) calmer += cells[m].mean > 0 && cells[m].error < cells[n].error ? 1 : 0;
    if (cells[n].mean > 0 && 4 * calmer <= lit) quartile = std::max(quartile, cells[n].error);
  }
  return quartile;
}

/// The brightest group of cells that agree within their noise and make up two fifths of all.
constexpr AirGroup agreeing_cells(const AirReading* cells, int count) {
  AirGroup best;
  for (int n = 0; n < count; ++n) best.lit += cells[n].mean > 0 ? 1 : 0;
  const float error = lower_quartile_error(cells, count, best.lit);
  for (int n = 0; n < count; ++n) {
    const AirGroup group =
        cells_around(cells[n].mean, std::max(0.01F * cells[n].mean, 4 * error), cells, count, best.lit);
    if (5 * group.cells >= 2 * group.lit && group.level > best.level) best = group;
  }
  // Centred on its own mean, the group loses the bias of having been picked for its brightness.
  return best.cells > 0 ? cells_around(best.level, best.width, cells, count, best.lit) : best;
}

/// All that a view's flux depends on. Surveying is the costly part, and can be done for several views at once.
struct AirSurvey {
  bool has_air = false;
  AirGroup air;
  float brightest = 0;
};

constexpr AirSurvey survey_air(const MarkedView& view, const AirReading* cells, int count) {
  return count > 0 ? AirSurvey{true, agreeing_cells(cells, count), brightest_spots(view)} : AirSurvey();
}

struct DriftTracker {
  float flux = 1;  ///< The flux over that of the flats.
  float monitor = 1;
  int64_t views_shadowed = 0;

  /// Starts again, for new flats.
  constexpr void restart() { flux = monitor = 1; }

  /// Moves on to the next view. The air decides; without it, or while it is hidden, the monitor (if not NaN) moves
  /// the flux on from where it was.
  constexpr void follow(const AirSurvey& survey, float relative_monitor) {
    if (relative_monitor > 0) {
      flux = survey.has_air ? flux * relative_monitor / monitor : relative_monitor;
      monitor = relative_monitor;
    }
    if (!survey.has_air) return;
    const AirGroup& air = survey.air;
    // Nothing is brighter than air. If part of the view is, a sudden fall means that an object covers the air columns.
    const bool covered = air.level < 0.95F * flux && survey.brightest > 1.05F * air.level + 2 * air.width;
    const bool trusted = 5 * air.cells >= 2 * air.lit && air.cells > 0 && !covered;
    if (trusted) flux = air.level;
    if (!trusted || 8 * air.darker > air.lit) ++views_shadowed;
  }
};

}  // namespace tomoloop
