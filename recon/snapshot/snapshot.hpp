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
  int view_step = 1;        ///< The views between lines.
  int64_t lines_begun = 0;  ///< In the scan. A helix's lines form a ring of one turn.
};

/// Whether a scan's unfinished volume is worth showing: FBP has to be adding the views as they arrive.
inline bool has_partial_planes(const Scanner& scanner) {
  return !scanner.trajectory.helical() && scanner.recon.preview && scanner.recon.uses_fbp();
}

/// What the loop shows of its inside. The computing thread fills it when asked to, and nothing in it bears on a slice.
struct Snapshot {
  /// The voxel that the draft's planes pass through.
  struct Aim {
    int x = 0;
    int y = 0;
    int64_t slice = 0;

    bool operator==(const Aim&) const = default;
  };

  /// Planes of a circular scan's unfinished volume, in 1/mm when multiplied by `scale`.
  struct PartialPlanes {
    int64_t serial = 0;
    int64_t scan = 0;  ///< Counted from 1; 0 if there is none.
    Aim aim;
    float scale = 1;
    int64_t first_line = 0;  ///< The side planes' row that holds slice 0.
    Image axial;             ///< [y][x]
    Image coronal;           ///< [z][x]
    Image sagittal;          ///< [z][y]
  };

  /// Set by a reader, and cleared when the wish has been met.
  std::atomic<bool> view_wanted = true;
  std::atomic<bool> progress_wanted = true;

  PriorityMutex mutex;  ///< For all below. It is held for copies alone.
  Aim aim;
  int64_t scans_begun = 0;

  int64_t view_serial = 0;
  int64_t view = 0;
  int pixel_step = 1;  ///< The detector's pixels between those of the next two.
  Image raw;
  Image corrected;

  int64_t progress_serial = 0;
  CorrectionTotals totals;
  Sinogram sinogram;
  PartialPlanes planes;

  /// The last whole circular scan, or the turn of the last helix that had the most in it.
  int64_t kept_serial = 0;
  Sinogram kept;
};

}  // namespace tomoloop
