#pragma once

#include <atomic>
#include <vector>

#include "recon/kernels/operators.hpp"
#include "recon/snapshot/image.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// One corrected detector row of many views, with a line for each.
struct Sinogram {
  Image lines;
  std::vector<double> angles_deg;  ///< NaN where a line has no view.
  int row = 0;
  int view_step = 1;        ///< The number of views from one line to the next.
  int64_t lines_begun = 0;  ///< The lines of the scan so far. A helix's lines form a ring buffer of one turn.
};

/// Whether a scan's unfinished volume is worth showing: FBP has to be adding the views as they arrive.
inline bool has_partial_planes(const Scanner& scanner) {
  return !scanner.trajectory.helical() && scanner.recon.preview && scanner.recon.uses_fbp() &&
         !(scanner.poses.are_free() && scanner.recon.iterative());
}

/// What the page shows of the loop's inside. The computing thread fills it on request, and nothing in it bears on a
/// slice.
struct Snapshot {
  /// The voxel that the partial planes pass through.
  struct Aim {
    int x = 0;
    int y = 0;
    int64_t slice = 0;

    bool operator==(const Aim&) const = default;
  };

  /// Planes of a circular scan's unfinished volume, in 1/mm when multiplied by `scale`.
  struct PartialPlanes {
    int64_t serial = 0;
    int64_t scan = 0;  ///< The scan's ordinal, from 1; 0 if there are no planes.
    Aim aim;
    float scale = 1;
    int64_t first_line = 0;  ///< The side planes' row that holds slice 0.
    Image axial;             ///< [y][x]
    Image coronal;           ///< [z][x]
    Image sagittal;          ///< [z][y]
  };

  // A reader sets a flag to ask for a part, and the computing thread clears it when it has renewed the part.
  std::atomic<bool> view_wanted = true;
  std::atomic<bool> progress_wanted = true;

  PriorityMutex mutex;  ///< Guards the members below. It is held only while they are copied.
  Aim aim;
  int64_t scans_begun = 0;

  int64_t view_serial = 0;
  int64_t view = 0;
  int pixel_step = 1;  ///< `raw` and `corrected` show one detector pixel in so many, each way.
  Image raw;
  Image corrected;

  int64_t progress_serial = 0;
  CorrectionTotals totals;
  Sinogram sinogram;
  PartialPlanes planes;

  /// Counts the changes of `kept`, the sinogram for axis trials: the last whole circular scan, or the densest turn of
  /// the last helix.
  int64_t kept_serial = 0;
  Sinogram kept;
};

}  // namespace tomoloop
