#pragma once

#include "recon/checks/fault_log.hpp"
#include "recon/checks/ray_samples.hpp"

namespace tomoloop {

/// Judges a turn's pairs of opposite profiles. Where they disagree, it tries which other geometry would make them
/// agree.
class OppositeRays {
 public:
  OppositeRays(const Scanner& scanner, const RaySamples& samples);

  /// The two directions lack `shortfall_deg` of half a turn. Unless they `share_lines`, they are only fit to try the
  /// axis.
  void add(const RaySamples::Direction& earlier, const RaySamples::Direction& later, double shortfall_deg,
           bool share_lines) noexcept;

  /// As `add`, for directions that were taken as if the gantry turned the other way.
  void add_reversed(const RaySamples::Direction& earlier, const RaySamples::Direction& later) noexcept;

  /// Notes what the pairs so far show. With `explained`, a disagreement without a cause is not noted.
  /// Returns whether anything was.
  bool conclude(Interval table, bool explained, FaultLog& faults) noexcept;

  /// Starts anew.
  void forget() noexcept;

 private:
  /// How far opposite rays are apart, beyond all that sampling and noise explain.
  struct Mismatch {
    double excess = 0;
    double attenuation = 0;
    double rays = 0;
    std::array<double, 3> worst = {};  ///< The greatest excesses of single pairs, in rising order.

    /// Of the attenuation. A scan of next to nothing has none. A thin sheet may lie between the rows from one side and
    /// not from the other, so the worst of many pairs are left out.
    [[nodiscard]] double share(int pairs) const {
      const double usual = excess - (pairs >= 8 ? worst[0] + worst[1] + worst[2] : 0);
      return rays > 0 ? usual / std::max(attenuation, 0.1 * rays) : 0;
    }
  };

  /// A trial of the axis, `shift` / 2 columns from where it is said to be.
  struct Trial {
    int shift = 0;
    double squares = 0;   ///< Of the differences.
    double variance = 0;  ///< Of both profiles.
    double rays = 0;

    /// 0 if the profiles agree, and about 1 if they have nothing in common.
    [[nodiscard]] double misfit() const { return variance > 1e-6 * rays ? squares / variance : 1; }
  };

  void compare(const Profile& a, const Profile& b, int blur, Mismatch& mismatch) const noexcept;
  void try_axes(const Profile& a, const Profile& b, std::span<Trial> trials) noexcept;
  [[nodiscard]] bool is_reversed() const noexcept;
  [[nodiscard]] bool are_rows_flipped() const noexcept;
  [[nodiscard]] std::optional<double> better_axis_columns() const noexcept;

  bool helical_;
  size_t flat_curves_;
  int columns_;
  double mirror_;  ///< Sample n sees the line of sample `mirror_` - n.
  double axis_column_;
  double radius_columns_;
  double least_shift_;  ///< A smaller one does the slices no visible harm.
  std::array<std::vector<float>, 2> middles_;
  std::vector<Trial> trials_;  ///< The first has no shift.
  Mismatch as_told_;
  Mismatch flipped_;
  Trial flipped_trial_;
  Trial reversed_trial_;
  int pairs_ = 0;
  int exact_pairs_ = 0;      ///< Those that share their lines.
  double blur_columns_ = 0;  ///< How far a shortfall may have moved a shadow.
};

}  // namespace tomoloop
