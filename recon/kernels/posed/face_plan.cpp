#include "recon/kernels/posed/face_plan.hpp"

#include <array>
#include <utility>

#include "recon/kernels/posed/outline.hpp"

namespace tomoloop {
namespace {

constexpr double kMaxSlope = 1.005 / kLeastShareOfAxis;

/// The nearest that a plane may be to the source, as a share of the image's distance. Nearer ones are left out.
constexpr double kNearestPlane = 0.07;

Vec3<double> in_face_order(Vec3<double> vector, Axis axis) {
  if (axis == Axis::z) return {vector.y, vector.x, vector.z};
  return axis == Axis::y ? Vec3<double>{vector.x, vector.z, vector.y} : Vec3<double>{vector.y, vector.z, vector.x};
}

/// Places a face's image, step by step. Its rays are in the face's order of axes, and run toward `sign` z.
class FaceLayout {
 public:
  FaceLayout(const PixelRays<double>& rays, Vec3<int> sides, double sign) : rays_(rays), sides_(sides), sign_(sign) {}

  /// The image lies where the rays' grid does, amid the volume, unless that is close to the source.
  bool find_planes() {
    const auto& [heading, spread] = rays_.field;
    plane_ = rays_.grid.middle.z;
    Interval planes = {0, 1.0 * sides_.z};
    if (spread.z != 0) {
      const double source = plane_ - heading.z / spread.z;
      const double farthest = std::max({std::abs(heading.x), std::abs(heading.y), std::abs(heading.z)}) / spread.z;
      const double distance = std::max({sign_ * (plane_ - source), 0.7 * farthest, 0.35 * sides_.z});
      plane_ = source + sign_ * distance;
      (sign_ > 0 ? planes.low : planes.high) = source + sign_ * kNearestPlane * distance;
    }
    const auto whole = [&](double plane) { return static_cast<int>(std::clamp<double>(plane, 0, sides_.z)); };
    planes_ = {whole(std::ceil(planes.low)), whole(planes.high)};
    return planes_.first < planes_.end;
  }

  /// The widths of the pixels' boxes, in voxels, at the outline's corners.
  void measure_boxes(const Outline& outline) {
    const PixelRays<float> rays = from_origin(0, 0).as_floats();
    for (const Outline::Corner& corner : outline.corners()) {
      const Crossing crossing(rays, static_cast<float>(corner.column), static_cast<float>(corner.row));
      widths_[0] = hull_of(widths_[0], crossing.width);
      widths_[1] = hull_of(widths_[1], crossing.height);
    }
  }

  /// The cells along one direction that both the detector and the volume's shadow cover.
  [[nodiscard]] CellAxis cells(const Outline& outline, int direction, double coarser) const {
    const auto part = direction == 0 ? &Vec3<double>::x : &Vec3<double>::y;
    const auto slope_at = [&](double place) {
      Vec3<double> point = {0, 0, plane_};
      point.*part = place;
      const Vec3<double> along = rays_.field.direction(point - rays_.grid.middle);
      return along.*part / along.z;
    };
    const double slope = slope_at(0);
    const double growth = slope_at(1) - slope;
    // Rays that stay in their line of voxels need no finer cells.
    const bool is_level = std::abs(slope) < 1e-6 && growth == 0;
    const double size =
        std::max(is_level ? 1 : kCellVoxels, std::min(std::floor(widths_[direction].low / 3), 3.0)) * coarser;

    Interval seen = kNothing;
    for (const Outline::Corner& corner : outline.corners()) seen = hull_of(seen, in_plane(corner).*part);
    Interval shadow = kNothing;
    for (const int number : {planes_.first, planes_.end - 1}) {
      const double distance = number + 0.5 - plane_;
      for (const int edge : {0, direction == 0 ? sides_.x : sides_.y})
        shadow = hull_of(shadow, (edge - distance * slope) / (1 + distance * growth));
    }
    const double margin = (box_limit(direction, size) / 2 + 1) * size;
    const double low = std::floor(std::max(seen.low - margin, shadow.low));
    const double count = std::ceil((std::min(seen.high + margin, shadow.high) - low) / size);
    if (!(count >= 1)) return {};
    return {static_cast<int>(std::min(count, 1e6)), static_cast<float>(low), static_cast<float>(size),
            static_cast<float>(slope + growth * low), static_cast<float>(growth)};
  }

  /// The largest box, in cells of a size.
  [[nodiscard]] double box_limit(int direction, double size) const {
    constexpr double kMaxCells = 24;
    return std::clamp(1.2 * widths_[direction].high / size, 1.0, kMaxCells);
  }

  /// Of the level band and those along the outline's sides, the narrowest.
  void find_band(const Outline& outline, Face& face) const {
    FaceCells& cells = face.cells;
    const auto in_cells = [&](const Outline::Corner& corner) {
      const Vec3<double> point = in_plane(corner);
      return Vec3<double>{(point.x - cells.across.origin) / cells.across.size,
                          (point.y - cells.along.origin) / cells.along.size};
    };
    double narrowest = 0.9 * cells.along.count;
    cells.band_high = static_cast<float>(cells.along.count);
    Vec3<double> before = in_cells(outline.corners().back());
    for (const Outline::Corner& corner : outline.corners()) {
      const Vec3<double> side = in_cells(corner) - std::exchange(before, in_cells(corner));
      const double slope = side.y / side.x;
      if (!(std::abs(slope) < 8 && std::abs(slope) > 1e-3)) continue;
      Interval band = kNothing;
      for (const Outline::Corner& other : outline.corners()) band = hull_of(band, in_cells(other).dot({-slope, 1}));
      const double margin = (face.max_height + std::abs(slope) * (face.max_width + 2)) / 2 + 1;
      if (band.high - band.low + 2 * margin >= narrowest) continue;
      narrowest = band.high - band.low + 2 * margin;
      cells.band_slope = static_cast<float>(slope);
      cells.band_low = static_cast<float>(band.low - margin);
      cells.band_high = static_cast<float>(band.high + margin);
    }
  }

  /// The planes in which a cell is neither too small nor too large.
  [[nodiscard]] IndexRange planes_for(const FaceCells& cells) const {
    const auto serves = [&](int number) {
      const float across = cells.across.at(cells.distance_of(number)).step;
      const float along = cells.along.at(cells.distance_of(number)).step;
      return std::min(across, along) >= FaceCells::kMinStep && std::max(across, along) <= FaceCells::kMaxStep;
    };
    IndexRange planes = planes_;
    while (planes.first < planes.end && !serves(planes.first)) ++planes.first;
    while (planes.first < planes.end && !serves(planes.end - 1)) --planes.end;
    return planes;
  }

  [[nodiscard]] double plane() const { return plane_; }

  /// The rays as a Face has them.
  [[nodiscard]] PixelRays<double> from_origin(double across, double along) const {
    return rays_.mapped(
        [&](Vec3<double> vector) {
          return vector.times({1, 1, sign_});
        },
        [](Vec3<double> vector) { return vector; }, {across, along, sign_ * plane_});
  }

 private:
  static constexpr Interval kNothing = {HUGE_VAL, -HUGE_VAL};

  static Interval hull_of(Interval span, double value) {
    return {std::min(span.low, value), std::max(span.high, value)};
  }

  [[nodiscard]] Vec3<double> in_plane(const Outline::Corner& corner) const {
    return corner.point + corner.direction * ((plane_ - corner.point.z) / corner.direction.z);
  }

  PixelRays<double> rays_;
  Vec3<int> sides_;
  double sign_;
  double plane_ = 0;
  IndexRange planes_;
  std::array<Interval, 2> widths_ = {kNothing, kNothing};
};

}  // namespace

size_t max_image_floats(const PosedPlan& plan) {
  double most = 0;
  for (const Axis axis : {Axis::y, Axis::x, Axis::z}) {
    const auto [across, along, planes] = plan.sides(axis, plan.max_slices);
    const auto cells = [rise = kMaxSlope * planes](int voxels) { return (voxels + rise) / kCellVoxels + 2 * kLanes; };
    most = std::max(most, cells(across) * cells(along));
  }
  return round_up<size_t>(std::llround(most), kLanes);
}

std::optional<Face> plan_face(const PosedPlan& plan, const PixelRays<double>& rays, int number, int slices,
                              bool for_fbp) noexcept {
  const auto axis = static_cast<Axis>(number / 2);
  const double sign = number % 2 == 0 ? 1 : -1;
  const auto reorder = [&](Vec3<double> vector) { return in_face_order(vector, axis); };
  const PixelRays<double> own = rays.mapped(reorder, reorder, {});
  const FilteredImage& filtered = plan.filtered;
  const double spare_rows = (for_fbp ? filtered.spare_rows : 0) + 0.005 * plan.layout.rows;
  Outline outline(own,
                  for_fbp ? Interval{filtered.first_column - 0.5, filtered.first_column + filtered.columns - 0.5}
                          : Interval{0, plan.layout.columns - 1.0},
                  {-spare_rows, plan.layout.rows - 1 + spare_rows});
  for (const Vec3<double> side : {Vec3<double>{1, 0}, {-1, 0}, {0, 1}, {0, -1}})
    outline.keep_along(side + Vec3<double>{0, 0, sign * kMaxSlope});
  FaceLayout layout(own, plan.sides(axis, slices), sign);
  if (outline.corners().empty() || !layout.find_planes()) return std::nullopt;
  layout.measure_boxes(outline);

  Face face;
  FaceCells& cells = face.cells;
  cells.axis = axis;
  cells.plane = static_cast<float>(layout.plane());
  // Only a source that is next to the volume needs more room than there is.
  for (int coarser = 1; coarser == 1 || cells.size() > max_image_floats(plan); coarser *= 2) {
    cells.across = layout.cells(outline, 0, coarser);
    cells.along = layout.cells(outline, 1, coarser);
    if (cells.across.count == 0 || cells.along.count == 0) return std::nullopt;
  }
  cells.planes = layout.planes_for(cells);
  const PixelRays<double> local = layout.from_origin(cells.across.origin, cells.along.origin);
  face.rays = local.as_floats();
  face.finder = PixelFinder<double>::of(local).as_floats();
  face.voxel_mm = reorder({plan.grid.voxel_mm, plan.grid.voxel_mm, std::abs(plan.slice_mm)}).as_floats();
  face.max_width = static_cast<float>(layout.box_limit(0, cells.across.size));
  face.max_height = static_cast<float>(layout.box_limit(1, cells.along.size));
  layout.find_band(outline, face);
  return face;
}

}  // namespace tomoloop
