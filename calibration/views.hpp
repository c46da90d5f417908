#pragma once

#include <functional>

#include "calibration/routines.hpp"

namespace tomoloop {

/// A view as line integrals. Its angle is counted on through whole turns.
using ViewVisitor = std::function<void(int64_t index, Pose pose, const Image& view)>;

/// Every `step`th view from `first` to before `end`.
struct ViewRange {
  int64_t first = 0;
  int64_t end = 0;
  int64_t step = 1;
};

/// Corrects views as the loop does for `scanner`, up to their scatter and hardening, and resamples them onto the
/// upright orbit. Throws UnfitData without a beam, or far from that orbit.
void for_each_view(const Scanner& scanner, StoredScan& scan, ViewRange range, const ViewVisitor& visit);

/// As `for_each_view`, for at most `maximum` views spread over the scan, as they lie on the real detector.
void for_rolled_views(const Job& job, int64_t maximum, const ViewVisitor& visit);

/// Whether the views are divided by measured flats, and not by one level for all pixels.
bool has_flats(const Job& job);

/// The open beam's median in each column; NaN where there is none.
std::vector<float> open_beam_profile(const Job& job);

}  // namespace tomoloop
