#pragma once

#include <span>

#include "recon/kernels/layout.hpp"

namespace tomoloop {

/// How a part of a stored scan's volume is made. FBP gives the bits that the whole volume has there. An iterative
/// method works on an overlap at both ends as well, and comes close.
struct PartPlan {
  Scanner scanner;
  std::vector<RowRange> sent_rows;  ///< The rows to read of each view. The others may hold anything.
  /// Views before this one, and from `end_view` on, may be left out, except the scan's first two.
  int64_t first_view = 0;
  int64_t end_view = 0;
};

/// How many slices the whole volume has. `table_mm` is each view's position, or empty where that is as planned.
int64_t count_slices(const Scanner& scanner, std::span<const double> table_mm);

/// Plans a part, which has to lie within `count_slices`.
PartPlan plan_part(const Scanner& scanner, Part part, std::span<const double> table_mm);

}  // namespace tomoloop
