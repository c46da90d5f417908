#pragma once

#include "recon/kernels/shells.hpp"

namespace tomoloop {

/// Everything about FBP's filtering that is the same for all views.
struct FilterPlan {
  ViewLayout input;
  RowRange rows;
  FilteredLayout output;
  int length = 0;                    ///< The FFT's length: a power of 2, or 3 times one. No output sees a wrapped tap.
  std::vector<float> spectrum;       ///< Frequencies 0 to length / 2, divided by `length`.
  std::vector<float> pixel_weights;  ///< Each ray's cosine to the central one: `rows.count` rows of `input`.

  /// The CPU filters two rows in one complex FFT, where each is rounded a little by the other. Both lie in one block of
  /// a view, so that a part of a volume gets its bits from its own blocks.
  static constexpr int kBlockRows = 2 * kLanes;
  RowRange wanted = {};  ///< What `rows_to_filter` gives. The other rows may be left out.
};

/// The rows, among `rows_in_use`, on which the bits of the volume's part depend.
RowRange rows_to_filter(const Scanner& scanner);

/// With `thin`, the filtered views have their columns innermost, and else their rows.
FilterPlan plan_filter(const Scanner& scanner, bool thin);

struct BackprojectorPlan {
  UprightGeometry geometry;
  FilteredLayout layout;
  Shells shells;  ///< None for thin views.
};

BackprojectorPlan plan_backprojector(const Scanner& scanner, const FilterPlan& filter,
                                     ShellFit fit = ShellFit::to_volume);

/// The length of an FFT in which no output sees a wrapped tap.
int fft_length(int longest_lag);

/// FilterPlan's `spectrum`, for the scanner's columns.
std::vector<float> filter_spectrum(const Scanner& scanner, int longest_lag, int length);

/// The filter's convolution kernel `lag` pixels from its centre, for pixels of width 1.
double filter_tap(Filter filter, int lag);

}  // namespace tomoloop
