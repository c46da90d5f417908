#include "recon/correction/beam_monitor.hpp"

#include <algorithm>

namespace tomoloop {

RowRange BeamMonitor::sent_rows(const Detector& detector) {
  const int reach = std::min(detector.sent_rows() / 4, 24);  // wider than a gap between modules
  return {detector.sent_rows() / 2 - reach, 2 * reach + 1};
}

BeamMonitor::BeamMonitor(const Scanner& scanner) : min_share_(static_cast<float>(scanner.correction.beam_loss)) {
  const Detector& detector = scanner.detector;
  if (detector.signal == Signal::line_integral) return;
  const size_t stride = ViewLayout(detector).stride;
  const auto spot = [&](int sent_row, int sent_column) {
    const auto [r, c] = detector.transpose ? std::pair(sent_column, sent_row) : std::pair(sent_row, sent_column);
    const int row = detector.flip_rows ? detector.rows - 1 - r : r;
    const int column = detector.flip_columns ? detector.columns - 1 - c : c;
    return Spot{detector.sent_index(row, column), row * stride + column};
  };
  const RowRange rows = sent_rows(detector);
  const auto spots = static_cast<int>(std::min(kSpots, detector.pixels()));
  for (int n = 0; n < spots; ++n) {
    const int column = n * detector.sent_columns() / spots;
    const double golden = std::fmod(n * std::numbers::phi, 1.0);
    middle_.push_back(spot(rows.first + n % 3 * (rows.count / 2), column));
    scattered_.push_back(spot(static_cast<int>(golden * detector.sent_rows()), column));
  }
}

void BeamMonitor::set_flat_field(const FlatField& field) noexcept {
  for (std::vector<Spot>* spots : {&middle_, &scattered_}) {
    for (Spot& spot : *spots) spot = {spot.sent, spot.upright, field.dark[spot.upright], field.gain[spot.upright]};
  }
}

BeamMonitor::Verdict BeamMonitor::judge(const Frame& frame) noexcept {
  std::array<float, kSpots> levels = {};
  size_t good = 0;
  size_t clipped = 0;
  with_pixels(frame.type, frame.pixels, [&]<class Count>(const Count* counts) {
    for (const Spot& spot : middle_) {
      const float level = (static_cast<float>(counts[spot.sent]) - spot.dark) * spot.gain;
      if (std::isfinite(level)) levels[good++] = level;
    }
    for (const Spot& spot : scattered_) {
      const auto count = static_cast<float>(counts[spot.sent]);
      clipped += std::isfinite(count * spot.gain) && count >= kSaturated<Count> ? 1 : 0;
    }
  });
  Verdict verdict{.saturated = clipped > 1 + scattered_.size() / 50};
  if (good == 0 || min_share_ == 0) return verdict;
  // The level of the brightest parts, leaving out a few zingers. No object darkens all of them from one view to the
  // next.
  float* const bright = &levels[good - 1 - good / 20];
  std::nth_element(levels.data(), bright, levels.data() + good);
  verdict.has_beam = *bright >= min_share_ * level_;
  if (verdict.has_beam) level_ = std::min(*bright, 1.F);
  return verdict;
}

}  // namespace tomoloop
