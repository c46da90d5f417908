#pragma once

#include <array>
#include <span>
#include <utility>

#include "config/coverage.hpp"
#include "config/poses/pixel_rays.hpp"

namespace tomoloop {

/// The rays round the rim of a part of the detector, as a polygon that can be cut down by their directions.
class Outline {
 public:
  struct Corner {
    Vec3<double> point;
    Vec3<double> direction;
    double column = 0;
    double row = 0;
  };

  Outline(const PixelRays<double>& rays, Interval columns, Interval rows) noexcept {
    const int pieces = rays.grid.curvature != 0 ? kPieces : 1;
    for (int n = 0; n < 2 * (pieces + 1); ++n) {
      const bool is_back = n > pieces;
      const double column = std::lerp(columns.low, columns.high, 1.0 * (is_back ? 2 * pieces + 1 - n : n) / pieces);
      const double row = is_back ? rows.high : rows.low;
      corners_[count_++] = {rays.grid.point(column, row), rays.direction(column, row), column, row};
    }
  }

  /// Keeps the rays whose direction has a positive product with `normal`.
  void keep_along(Vec3<double> normal) noexcept {
    const auto all = corners_;
    const size_t count = std::exchange(count_, 0);
    const auto append = [&](const Corner& corner) {
      if (count_ < corners_.size()) corners_[count_++] = corner;
    };
    for (size_t n = 0; n < count; ++n) {
      const Corner& from = all[n];
      const Corner& to = all[(n + 1) % count];
      const double inside = from.direction.dot(normal);
      const double next = to.direction.dot(normal);
      if (inside > 0) append(from);
      if ((inside > 0) == (next > 0)) continue;
      const double share = inside / (inside - next);
      append({from.point + (to.point - from.point) * share, from.direction + (to.direction - from.direction) * share,
              std::lerp(from.column, to.column, share), std::lerp(from.row, to.row, share)});
    }
  }

  [[nodiscard]] std::span<const Corner> corners() const noexcept { return std::span(corners_).first(count_); }

 private:
  static constexpr int kPieces = 10;  ///< Of the arc of a curved detector.

  std::array<Corner, 2 * kPieces + 12> corners_;
  size_t count_ = 0;
};

}  // namespace tomoloop
