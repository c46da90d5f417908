#pragma once

#include <functional>

#include "calibration/routines.hpp"
#include "recon/snapshot/snapshot.hpp"

namespace tomoloop {

/// A view as line integrals. Its angle is counted on through whole turns.
using ViewVisitor = std::function<void(int64_t index, Pose pose, const Image& view)>;

/// Corrects every `step`th of a scan's first `views` as the loop does for `scanner`. Throws UnfitData without a beam.
void for_each_view(const Scanner& scanner, StoredScan& scan, int64_t views, int64_t step, const ViewVisitor& visit);

/// As `for_each_view`, for at most `maximum` views spread over the scan, as they lie on the rolled detector.
void for_rolled_views(const Job& job, int64_t maximum, const ViewVisitor& visit);

/// The views of a circular scan, or those in the first turn of a helix.
int64_t views_in_a_sweep(const Job& job);

/// An empty sinogram for every `step`th view of a sweep.
Sinogram start_sinogram(const Job& job, int64_t step);

/// Appends a line to a sinogram: the mean of some of a view's rows.
void add_line(Sinogram& sinogram, double angle_deg, const Image& view, RowRange rows);

/// The `count` rows round the source's plane, as far as the detector has them.
RowRange central_rows(const Detector& detector, int count);

}  // namespace tomoloop
