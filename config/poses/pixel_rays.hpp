#pragma once

#include "config/poses/vec3.hpp"

// From a pixel to its ray and back, for any beam, detector and pose. The formulas have no branches, so that they serve
// the kernels in floats as well as the plans in doubles. They hold in any affine coordinates.
namespace tomoloop {

/// A grid of pixels, flat or bent round an axis that runs along `row`.
template <class T>
struct Surface {
  /// A place on the arc, in units of `column` and `inward`.
  struct Arc {
    T across;
    T inward;
  };

  Vec3<T> middle;
  Vec3<T> column;  ///< The step from one column to the next, at the middle.
  Vec3<T> row;
  Vec3<T> inward;   ///< The normal at the middle, against the rays and as long as `column`.
  T curvature = 0;  ///< The angle from one column to the next, in radians.
  T middle_column = 0;
  T middle_row = 0;

  /// The series of the sine and cosine, which are good to 1e-9 within 60 degrees.
  [[nodiscard]] constexpr Arc arc(T at_column) const {
    const T u = at_column - middle_column;
    const T angle = u * curvature;
    const T s = angle * angle;
    const auto term = [s](int divisor, T rest) { return 1 - s * (1 / static_cast<T>(divisor)) * rest; };
    return {u * term(6, term(20, term(42, term(72, term(110, 1))))),
            u * angle / 2 * term(12, term(30, term(56, term(90, term(132, 1)))))};
  }

  /// From the middle to a pixel.
  [[nodiscard]] constexpr Vec3<T> offset(Arc at, T at_row) const {
    return column * at.across + inward * at.inward + row * (at_row - middle_row);
  }
  [[nodiscard]] constexpr Vec3<T> point(T at_column, T at_row) const { return middle + offset(arc(at_column), at_row); }

  /// The step from one column to the next.
  [[nodiscard]] constexpr Vec3<T> tangent(Arc at) const {
    return column * (1 - curvature * at.inward) + inward * (curvature * at.across);
  }

  [[nodiscard]] constexpr Surface<float> as_floats() const {
    return {middle.as_floats(),
            column.as_floats(),
            row.as_floats(),
            inward.as_floats(),
            static_cast<float>(curvature),
            static_cast<float>(middle_column),
            static_cast<float>(middle_row)};
  }
};

/// The ray through the point `middle + offset` runs along `heading + spread times offset`.
template <class T>
struct RayField {
  Vec3<T> heading;
  Vec3<T> spread;  ///< Equal along all axes in a cone, 0 along z in a fan, and all 0 in a parallel beam.

  [[nodiscard]] constexpr Vec3<T> direction(Vec3<T> offset) const { return heading + spread.times(offset); }
  [[nodiscard]] constexpr RayField<float> as_floats() const { return {heading.as_floats(), spread.as_floats()}; }
};

/// One view's rays, each of which passes through its pixel of `grid`.
template <class T>
struct PixelRays {
  Surface<T> grid;
  RayField<T> field;

  [[nodiscard]] constexpr Vec3<T> direction(T column, T row) const {
    return field.direction(grid.offset(grid.arc(column), row));
  }

  /// The same rays in coordinates that `linear` makes of these, with the origin then moved to `origin`. `linear` scales
  /// and reorders the axes, and `reorder` only reorders them.
  template <class Linear, class Reorder>
  [[nodiscard]] constexpr PixelRays mapped(const Linear& linear, const Reorder& reorder, Vec3<T> origin) const {
    return {{linear(grid.middle) - origin, linear(grid.column), linear(grid.row), linear(grid.inward), grid.curvature,
             grid.middle_column, grid.middle_row},
            {linear(field.heading), reorder(field.spread)}};
  }

  /// The same rays through a grid that is moved along them, to `share` of its distance from the source.
  [[nodiscard]] constexpr PixelRays drawn_in(T share) const {
    const auto factor = [&](T spread) { return spread != 0 ? share : 1; };
    const auto way = [&](T heading, T spread) { return spread != 0 ? (share - 1) * heading / spread : 0; };
    const auto& [heading, spread] = field;
    const Vec3<T> scale = {factor(spread.x), factor(spread.y), factor(spread.z)};
    return {{grid.middle + Vec3<T>{way(heading.x, spread.x), way(heading.y, spread.y), way(heading.z, spread.z)},
             grid.column.times(scale), grid.row.times(scale), grid.inward.times(scale), grid.curvature,
             grid.middle_column, grid.middle_row},
            {heading, spread * (1 / share)}};
  }

  [[nodiscard]] constexpr PixelRays<float> as_floats() const { return {grid.as_floats(), field.as_floats()}; }
};

/// Finds the pixel whose ray passes through a point.
template <class T>
struct PixelFinder {
  struct Pixel {
    T column;
    T row;
    T depth_squared;  ///< In proportion to the square of the distance in FBP's weight.
  };

  Vec3<T> middle;
  Vec3<T> per_column;  ///< This and the next two are the dual basis of the grid's three vectors.
  Vec3<T> per_row;
  Vec3<T> per_inward;
  RayField<T> field;
  T curvature = 0;
  T middle_column = 0;
  T middle_row = 0;

  static constexpr PixelFinder of(const PixelRays<T>& rays) {
    const Surface<T>& grid = rays.grid;
    const T inverse = 1 / grid.column.dot(grid.row.cross(grid.inward));
    return {grid.middle,
            grid.row.cross(grid.inward) * inverse,
            grid.inward.cross(grid.column) * inverse,
            grid.column.cross(grid.row) * inverse,
            rays.field,
            grid.curvature,
            grid.middle_column,
            grid.middle_row};
  }

  /// A ray that misses a curved detector, or runs away from a flat one, gets a pixel far off it or a NaN.
  [[nodiscard]] constexpr Pixel at(Vec3<T> point) const {
    const auto in_grid = [this](Vec3<T> vector) {
      return Vec3<T>{per_column.dot(vector), per_inward.dot(vector), per_row.dot(vector)};
    };
    const Vec3<T> from = in_grid(point - middle);
    const Vec3<T> along = in_grid(field.direction(point - middle));
    // The surface is curvature (x^2 + y^2) / 2 = y, and the ray meets it on its way out.
    const T level = along.x * along.x + along.y * along.y;
    const T b = curvature * (from.x * along.x + from.y * along.y) - along.y;
    const T c = curvature * (from.x * from.x + from.y * from.y) - 2 * from.y;
    const Vec3<T> met = from - along * (c / (b + root(b * b - curvature * level * c)));
    // The series of the arc tangent, for half the angle.
    const T half = met.x / (2 - curvature * met.y);
    const T s = half * half * curvature * curvature;
    const auto term = [s](int divisor, T rest) { return 1 / static_cast<T>(divisor) - s * rest; };
    const T ratio = term(1, term(3, term(5, term(7, term(9, term(11, term(13, term(15, term(17, term(24, 0))))))))));
    return {middle_column + 2 * half * ratio, middle_row + met.z, curvature != 0 ? level : along.y * along.y};
  }

  [[nodiscard]] constexpr PixelFinder<float> as_floats() const {
    return {middle.as_floats(),
            per_column.as_floats(),
            per_row.as_floats(),
            per_inward.as_floats(),
            field.as_floats(),
            static_cast<float>(curvature),
            static_cast<float>(middle_column),
            static_cast<float>(middle_row)};
  }
};

}  // namespace tomoloop
