#pragma once

#include <algorithm>

#include "recon/kernels/layout.hpp"
#include "recon/kernels/posed/warp.hpp"

// The system model for any pose. A view's rays are shared out among faces, by the axis along which each runs most, as
// in a cube map. A face is an image in one plane of the voxels across that axis. Seen along the rays, every other plane
// is that image, scaled and shifted (the shear-warp factorisation). So a projection has two steps, each of which weighs
// by overlap, and each of which is undone by its exact transpose:
//
//     planes of voxels  <->  the face's cells  <->  the detector's pixels
//
// Lengths are in voxels, of which number n reaches from n to n + 1. A face calls its axes across, along and plane.
namespace tomoloop {

/// Cell n of a line covers the span from `offset + n step` to the next such place on another line.
struct Scaling {
  float offset;
  float step;

  [[nodiscard]] constexpr float edge(int cell) const { return offset + static_cast<float>(cell) * step; }
  [[nodiscard]] constexpr Scaling inverse() const { return {-offset / step, 1 / step}; }

  /// The cells of the other line that these overlap, among `all`.
  [[nodiscard]] constexpr IndexRange under(IndexRange cells, IndexRange all) const {
    const auto first = static_cast<float>(all.first);
    const auto end = static_cast<float>(all.end);
    return {static_cast<int>(within(edge(cells.first), first, end)),
            static_cast<int>(within(edge(cells.end) + 1, first, end))};
  }
};

/// One of the two directions of a face's image.
struct CellAxis {
  int count = 0;
  float origin = 0;
  float size = 1;
  float slope = 0;   ///< That of the ray through `origin`, for each plane.
  float growth = 0;  ///< The change of the slope for each voxel.

  /// From cells to the voxels of the plane that lies `distance` beyond the face.
  [[nodiscard]] constexpr Scaling at(float distance) const {
    return {origin + distance * slope, size * (1 + distance * growth)};
  }
  [[nodiscard]] constexpr float slope_of(float cell) const { return slope + (cell + 0.5F) * size * growth; }
};

/// The axis of a face's planes. Across and along are x and z for y; y and z for x; and y and x for z.
enum class Axis { y, x, z };

/// A face's image, as [along][across], and its planes.
struct FaceCells {
  /// Limits of a cell's size in voxels, in any plane that is used. They bound the overlaps of one cell or voxel.
  static constexpr float kMinStep = 0.05F;
  static constexpr float kMaxStep = 20;

  Axis axis = Axis::y;
  CellAxis across;
  CellAxis along;
  float plane = 0;  ///< Where the image lies.
  IndexRange planes;
  size_t offset = 0;  ///< Of the image, among those of its batch.
  /// The detector lies in the band where `along - band_slope across` is from `band_low` to `band_high`, in cells.
  float band_slope = 0;
  float band_low = 0;
  float band_high = 0;
  bool is_fan_fbp = false;  ///< The overlaps give a fan beam only half of the power of FBP's distance weight.

  [[nodiscard]] constexpr int stride() const { return odd_lines(across.count); }
  [[nodiscard]] constexpr size_t size() const { return static_cast<size_t>(stride()) * along.count; }
  [[nodiscard]] constexpr float distance_of(int number) const { return static_cast<float>(number) + 0.5F - plane; }

  /// A further factor of what a plane gets in backprojection.
  [[nodiscard]] constexpr float gain_at(float distance) const {
    return is_fan_fbp ? 1 / (1 + distance * across.growth) : 1;
  }

  /// The image's rows in which these of its columns meet the band.
  [[nodiscard]] constexpr IndexRange rows_in_band(IndexRange columns) const {
    const float a = band_slope * static_cast<float>(columns.first);
    const float b = band_slope * static_cast<float>(columns.end);
    const auto rows = static_cast<float>(along.count);
    return {static_cast<int>(within(std::min(a, b) + band_low, 0, rows)),
            static_cast<int>(within(std::max(a, b) + band_high + 1, 0, rows))};
  }

  /// The image's columns in which these of its rows meet the band.
  [[nodiscard]] constexpr IndexRange columns_in_band(IndexRange rows) const {
    if (band_slope == 0) return {0, across.count};
    const float a = (static_cast<float>(rows.first) - band_high) / band_slope;
    const float b = (static_cast<float>(rows.end) - band_low) / band_slope;
    const auto columns = static_cast<float>(across.count);
    return {static_cast<int>(within(std::min(a, b), 0, columns)),
            static_cast<int>(within(std::max(a, b) + 1, 0, columns))};
  }
};

/// A ray belongs to an axis as long as it runs along that by this share of its largest component.
constexpr float kLeastShareOfAxis = 0.9F;

/// A face's share of a ray with this direction. It passes smoothly from face to face, and all shares sum to 1.
constexpr float face_share(Vec3<float> direction) {
  const float x = std::max(direction.x, -direction.x);
  const float y = std::max(direction.y, -direction.y);
  const float z = std::max(direction.z, -direction.z);
  const float least = kLeastShareOfAxis * std::max(std::max(x, y), z);
  const auto claim = [least](float size) { return std::max(size - least, 0.F); };
  return claim(direction.z) / (claim(x) + claim(y) + claim(z));
}

/// Where a pixel's ray crosses the plane z = 0, and the box there that has the second moments of the pixel's outline.
struct Crossing {
  float x = 0;
  float y = 0;
  float width = 0;
  float height = 0;
  float share = 0;  ///< As `face_share`.
  Vec3<float> slopes;

  constexpr Crossing(const PixelRays<float>& rays, float column, float row) {
    const auto arc = rays.grid.arc(column);
    const Vec3<float> offset = rays.grid.offset(arc, row);
    const Vec3<float> point = rays.grid.middle + offset;
    const Vec3<float> direction = rays.field.direction(offset);
    const float per_plane = 1 / std::max(direction.z, 1e-20F);
    slopes = {within(direction.x * per_plane, -2, 2), within(direction.y * per_plane, -2, 2), 1};
    const Vec3<float> scale = Vec3<float>{1, 1, 1} - rays.field.spread * within(point.z * per_plane, -1e12F, 1e12F);
    const auto in_plane = [this](Vec3<float> vector) { return vector - slopes * vector.z; };
    const Vec3<float> a = in_plane(rays.grid.tangent(arc).times(scale));
    const Vec3<float> b = in_plane(rays.grid.row.times(scale));
    x = in_plane(point).x;
    y = in_plane(point).y;
    width = root(a.x * a.x + b.x * b.x);
    height = root(a.y * a.y + b.y * b.y);
    share = face_share(direction);
  }
};

/// A face with its view. Its rays count from the image's origin, and run toward +z.
struct Face {
  /// A pixel is the mean of the cells under a box round its ray, times the ray's length from plane to plane.
  struct Box {
    float left;  ///< In cells, as are the next three.
    float right;
    float bottom;
    float top;
    float weight;  ///< Of an overlap of one cell's area; 0 if the ray is not this face's.
  };

  FaceCells cells;
  PixelRays<float> rays;
  PixelFinder<float> finder;
  Vec3<float> voxel_mm;
  float max_width = 1;  ///< Of a box, as is the next.
  float max_height = 1;
  float gain = 1;  ///< For FBP: the factor of the inverse of `depth_squared`.
  float* view = nullptr;

  /// The box is no smaller than a cell.
  [[nodiscard]] constexpr Box box(float column, float row) const {
    const Crossing crossing(rays, column, row);
    const float per_width = 1 / cells.across.size;
    const float per_height = 1 / cells.along.size;
    const float width = within(crossing.width * per_width, 1, max_width);
    const float height = within(crossing.height * per_height, 1, max_height);
    const float x = crossing.x * per_width;
    const float y = crossing.y * per_height;
    const auto columns = static_cast<float>(cells.across.count);
    const auto rows = static_cast<float>(cells.along.count);
    return {within(x - width / 2, 0, columns), within(x + width / 2, 0, columns), within(y - height / 2, 0, rows),
            within(y + height / 2, 0, rows),
            crossing.share * voxel_mm.times(crossing.slopes).length() / (width * height)};
  }

  /// The pixel whose ray passes through a place in the image, which counts in cells.
  [[nodiscard]] constexpr PixelFinder<float>::Pixel pixel_at(float x, float y) const {
    return finder.at({x * cells.across.size, y * cells.along.size, 0});
  }
};

/// Where filtered views have values, and how FBP reads them: by a Sinc of `kReach`.
struct FilteredImage {
  static constexpr int kReach = 2;

  int columns = 0;
  int rows = 0;
  int stride = 0;
  float first_column = 0;  ///< The detector column of column 0.
  float spare_rows = 0;    ///< The outer rows are repeated so far beyond their middles.

  struct Reading {
    float column;
    float row;
    float weight;
  };

  /// What a cell takes.
  [[nodiscard]] constexpr Reading reading(const Face& face, float x, float y) const {
    const auto [column, row, depth_squared] = face.pixel_at(x + 0.5F, y + 0.5F);
    const float weight =
        face_share({face.cells.across.slope_of(x), face.cells.along.slope_of(y), 1}) * face.gain / depth_squared;
    const float off_side =
        __builtin_fabsf(2 * (column - first_column) + 1 - static_cast<float>(columns)) - static_cast<float>(columns);
    const float off_end =
        __builtin_fabsf(2 * row + 1 - static_cast<float>(rows)) - static_cast<float>(rows - 1) - 2 * spare_rows;
    return {column - first_column, row, within(std::max(off_side, off_end) < 0 ? weight : 0, 0, 1e30F)};
  }
};

}  // namespace tomoloop
