#pragma once

#include <array>
#include "config/geometry.hpp"

// What a scanner's rays reach: in angle, in the plane and along z.

namespace tomoloop {

/// The scanner as its solver sees it: with the detector that is left by cropping, binning and extension.
Scanner as_solved(Scanner scanner);

/// As `as_solved`, but without the columns that the extension adds.
inline Scanner without_extension(Scanner scanner) {
  scanner.correction.reshape.extension = 0;
  return as_solved(std::move(scanner));
}

/// Columns from the centre of rotation to the detector's nearer edge.
double short_side_columns(const Detector& detector);

/// Columns from the centre of rotation to the detector's farther edge.
double long_side_columns(const Detector& detector);

/// The angle that a circular scan covers, with half a step before its first view and after its last.
double scan_range_deg(const Trajectory& trajectory);

/// The number of whole periods that a circular scan covers, or 0 if it ends in mid-period. A repeated last view
/// does not count, and neither does a gap of a few views.
int whole_periods(const Trajectory& trajectory, double period_deg);

/// Whether the axis lies so far off centre that a full turn widens the field of view.
bool is_offset_scan(const Scanner& scanner);

/// The radius of the circle that every view sees.
double common_radius_mm(const Scanner& scanner);

/// The radius of the circle that the scan as a whole covers.
double field_radius_mm(const Scanner& scanner);

/// The distance from the axis to the farthest corner of a reconstructed voxel.
double volume_radius_mm(const Scanner& scanner);

/// The distance from the source to the nearest corner of a voxel, over a whole turn.
double min_source_distance_mm(const Scanner& scanner);

struct Interval {
  double low = 0;
  double high = 0;
};

/// The minimum and maximum, over the volume, of a height in the volume divided by its height on the detector.
Interval axial_scale(const Scanner& scanner);

/// Detector rows `first` to `first + count - 1`.
struct RowRange {
  int first = 0;
  int count = 0;
};

/// The range of z, from the table position, that the rays of `rows` cross inside the volume.
Interval reach_mm(const Scanner& scanner, RowRange rows);

/// As `reach_mm`, for the whole detector, and counted in the direction in which slices are numbered.
Interval reach_along_feed_mm(const Scanner& scanner);

/// For a circular scan with free poses: the range of z, from the table position, in which an iterative method solves.
/// It holds the volume, and what else the rays are likely to cross. In laminography, the volume holds the plate.
Interval solved_heights_mm(const Scanner& scanner);

/// The rows whose rays meet the volume: all of them in a helical scan, and for rebinned rays.
RowRange rows_in_use(const Scanner& scanner);

/// The table's travel in a turn, over the detector's height at the axis.
double pitch(const Scanner& scanner);

/// The table's maximum speed, over its planned speed.
constexpr double kMaxSpeed = 1.5;

/// Whether the table has to keep to its plan: in a circular scan, and where a helix is iterated without subsets.
bool needs_steady_table(const Scanner& scanner);

/// How far a belt has to back up at a stop for complete data, at whatever angle the gantry goes on: half a turn's feed,
/// and the travel that it takes to gather a parallel view.
double full_back_up_mm(const Scanner& scanner);

/// How far behind the table's farthest position a view is still of use.
double usable_back_up_mm(const Scanner& scanner);

/// Why FBP cannot serve this scan, as a clause that can follow "but"; empty if it can.
std::string obstacle_to_fbp(const Scanner& scanner);

/// Why rebinned rays cannot serve this scan, in the same form; empty if they can.
std::string obstacle_to_rebinning(const Scanner& scanner);

/// As `obstacle_to_fbp`, for Fourier gridding as FBP's last step.
std::string obstacle_to_gridding(const Scanner& scanner);

/// The length over which Paganin's filter falls off, in columns and in rows.
std::array<double, 2> phase_reach_pixels(const Scanner& scanner);

/// The number of directions of rebinned rays in half a turn.
int count_directions(const Scanner& scanner);

/// Whether FBP hands each line over to the detector's long side, which widens the field of view of an offset scan. A
/// helix needs rebinned rays for that, and has to see each voxel for a whole turn.
bool filters_long_side(const Scanner& scanner);

/// The surround is what an iterative method's rays cross outside the volume, as far as FBP can make it. This is its
/// radius; 0 if there is none.
double surround_radius_mm(const Scanner& scanner);
inline bool has_surround(const Scanner& scanner) { return surround_radius_mm(scanner) > 0; }

/// Whether the volume holds all of the circle of this radius, to within a voxel.
bool holds_circle(const Scanner& scanner, double radius_mm);

/// Whether a circular scan's volume reaches the top or bottom of a cone, where over two slices are not seen by every
/// view.
bool reaches_cone_ends(const Scanner& scanner);

/// The distance from the axis to the farthest voxel of the volume or its surround.
double solved_radius_mm(const Scanner& scanner);

/// A helix covers a slice if its table has run over this range of positions, counted back from the slice along the
/// feed.
Interval covering_travel_mm(const Scanner& scanner);

/// How many slices, from `first_slice_mm` on, a helical scan has left behind when the table is at `last_z_mm`.
int64_t covered_slices(const Scanner& scanner, double first_slice_mm, double last_z_mm);

/// The number of slices that a scan as planned gives; 0 if it has no planned end.
int64_t planned_slices(const Scanner& scanner);

}  // namespace tomoloop
