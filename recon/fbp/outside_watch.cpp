#include "recon/fbp/outside_watch.hpp"

#include <algorithm>

#include "recon/kernels/row_sum.hpp"

namespace tomoloop {

OutsideWatch::OutsideWatch(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views)
    : backend_(backend),
      views_(views),
      plan_(plan_projector(scanner, {})),
      step_(std::max<int64_t>(std::llround(scanner.trajectory.views_per_turn() / 240), 1)),
      pixels_(plan_.measured.size()) {}

bool OutsideWatch::has_seen_since(int64_t first, int64_t end) noexcept {
  for (int64_t view = end - 1; view >= next_; --view) {
    const auto* entry = view % step_ == 0 ? views_.find(view) : nullptr;
    if (entry == nullptr || !shows_something(*entry)) continue;
    last_seen_ = view;
    break;
  }
  next_ = end;
  return last_seen_ >= first;
}

/// Something is a patch of rays whose mean stands out of the noise, and is more than a drift of the flux would give.
bool OutsideWatch::shows_something(const ViewRingBuffer::Entry& view) noexcept {
  constexpr int kPatchRows = 16;
  constexpr int kPatchColumns = 2;
  constexpr float kMaxDrift = 0.08F;
  backend_.download(views_.measured(views_.slot(view.index)), pixels_);
  const int rows = plan_.geometry.rows;
  const int patch_rows = std::min(rows, kPatchRows);
  const auto misses = [&](int column) {
    const float* fan = &plan_.column_fan[size_t{2} * column];
    return inverse_row_sum(plan_.geometry, plan_.border_mm, upright_pose(view.angle_deg, 0), column, fan[0], fan[1]) ==
           0;
  };
  float darkest = 0;
  double steps = 0;
  double pairs = 0;
  for (int column = 0; column + kPatchColumns <= plan_.geometry.columns; column += kPatchColumns) {
    if (!misses(column) || !misses(column + 1)) continue;
    const float* left = &pixels_[static_cast<size_t>(column) * rows];
    for (int first = 0; first < rows; first += patch_rows) {
      float sum = 0;
      for (int row = std::min(first, rows - patch_rows), end = row + patch_rows; row < end; ++row, ++pairs) {
        sum += left[row] + left[rows + row];
        steps += std::abs(left[row] - left[rows + row]);
      }
      darkest = std::max(darkest, sum / static_cast<float>(kPatchColumns * patch_rows));
    }
  }
  const double noise = steps / std::max(pairs, 1.0) / std::sqrt(kPatchColumns * patch_rows);
  const float peak =
      *std::max_element(pixels_.begin(), pixels_.begin() + static_cast<ptrdiff_t>(plan_.geometry.columns) * rows);
  return darkest > 6 * noise + std::min(0.05F * peak, kMaxDrift);
}

}  // namespace tomoloop
