#include "calibration/beads/bead_tracks.hpp"

#include <algorithm>
#include <utility>

#include "calibration/images.hpp"
#include "calibration/views.hpp"

namespace tomoloop {
namespace {

/// Takes away what is the same in most rows, such as the rod that holds the beads.
Image without_holder(Image view) {
  std::vector<float> line(view.rows);
  for (int column = 0; column < view.columns; ++column) {
    for (int row = 0; row < view.rows; ++row) line[row] = view.at(column, row);
    const float level = quantile(line, 0.25);
    for (int row = 0; row < view.rows; ++row) view.at(column, row) -= level;
  }
  return view;
}

/// The beads in a view, by rising row. Beads that touch the detector's edge, and patches of another size than most, are
/// left out.
std::vector<Sighting> beads_in(const Image& view, Pose pose) {
  const Image beads = smoothed(without_holder(view), true);
  const float peak = std::ranges::max(beads.values);
  if (peak < std::max(5 * noise_of(view.row(view.rows / 2)), 0.02F)) return {};
  const float cut = 0.3F * peak;
  const auto found = patches(beads, [&](float value) { return value > cut; });
  std::vector<float> sizes(found.size());
  std::ranges::transform(found, sizes.begin(), [](const auto& patch) { return static_cast<float>(patch.size()); });
  const float usual = median(sizes);
  std::vector<Sighting> sightings;
  for (size_t n = 0; n < found.size(); ++n) {
    Sighting middle{pose};
    double sum = 0;
    bool whole = sizes[n] > usual / 2 && sizes[n] < 1.6F * usual;
    for (const int place : found[n]) {
      const int column = place % view.columns;
      const int row = place / view.columns;
      const double weight = beads.values[place] - cut;
      whole = whole && std::min({column, row, view.columns - 1 - column, view.rows - 1 - row}) > 1;
      middle = {pose, middle.column + weight * column, middle.row + weight * row};
      sum += weight;
    }
    if (whole) sightings.push_back({pose, middle.column / sum, middle.row / sum});
  }
  std::ranges::sort(sightings, {}, &Sighting::row);
  return sightings;
}

/// Numbers the beads from view to view, by their heights as the scanner file's geometry has them. That may be off by
/// several percent, as only neighbouring views are compared.
void number_beads(const Scanner& scanner, std::vector<Sighting>& sightings) {
  const Fit line = fit_rod(scanner, sightings, false);
  const auto height_of = [&](const Sighting& seen) {
    const auto row_at = [&](double z) {
      return land_point(scanner, seen.pose, {line.values[2], line.values[3], z})[1];
    };
    const double level = row_at(seen.pose.z_mm);
    return seen.pose.z_mm + (seen.row - level) / (row_at(seen.pose.z_mm + 1) - level);
  };
  const auto in_one_view = [&](size_t n) {
    return n > 0 && sightings[n].pose.angle_deg == sightings[n - 1].pose.angle_deg;
  };
  std::vector<float> gaps;
  for (size_t n = 0; n < sightings.size(); ++n) {
    if (in_one_view(n)) gaps.push_back(static_cast<float>(height_of(sightings[n]) - height_of(sightings[n - 1])));
  }
  const double spacing = median(gaps);
  for (size_t n = 1, lowest = 0; n < sightings.size(); ++n) {
    const Sighting& known = sightings[in_one_view(n) ? n - 1 : std::exchange(lowest, n)];
    sightings[n].bead =
        known.bead + static_cast<int>(std::lround((height_of(sightings[n]) - height_of(known)) / spacing));
  }
}

}  // namespace

std::vector<Sighting> track_beads(const Job& job, int64_t views, Findings& findings) {
  constexpr size_t kMinBeads = 3;
  std::vector<Sighting> sightings;
  std::vector<float> counts;
  Image highest;
  for_rolled_views(job, views, [&](int64_t index, Pose pose, const Image& view) {
    std::vector<Sighting> beads = beads_in(view, pose);
    for (Sighting& bead : beads) bead.view = index;
    counts.push_back(static_cast<float>(beads.size()));
    if (beads.size() >= 2) sightings.insert(sightings.end(), beads.begin(), beads.end());
    if (counts.size() == 1) findings.galleries.push_back({"The beads", {{"the first view", highest = view}}});
    std::ranges::transform(highest.values, view.values, highest.values.begin(), std::ranges::max);
  });
  findings.galleries.back().exhibits.push_back({"the highest of all views", highest});
  if (const float usual = quantile(counts, job.scanner.trajectory.helical() ? 0.95 : 0.75); usual < kMinBeads) {
    throw UnfitData(
        fmt::format("Most views show {} beads, and it takes {}. Stand a column of evenly spaced metal beads upright, "
                    "well off the axis.",
                    usual, kMinBeads));
  }
  number_beads(job.scanner, sightings);
  return sightings;
}

}  // namespace tomoloop
