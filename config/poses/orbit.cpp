#include "config/poses/orbit.hpp"

#include <utility>

#include "config/geometry.hpp"

namespace tomoloop {
namespace {

using Vector = Vec3<double>;

/// Turns two axes in their plane, the first toward the second.
void turn(Vector& first, Vector& second, double angle_deg) {
  if (angle_deg == 0) return;
  const double cosine = std::cos(radians(angle_deg));
  const double sine = std::sin(radians(angle_deg));
  second = second * cosine - std::exchange(first, first * cosine + second * sine) * sine;
}

/// Catmull and Rom's cubic through a list that spans one turn.
double at_angle(const std::vector<float>& list, double angle_deg) {
  if (list.empty()) return 0;
  const double place = (angle_deg / 360 - std::floor(angle_deg / 360)) * static_cast<double>(list.size());
  const auto entry = [&](size_t n) -> double {
    return list[(static_cast<size_t>(place) + n - 1 + list.size()) % list.size()];
  };
  const double t = place - std::floor(place);
  const double before = entry(0);
  const double from = entry(1);
  const double to = entry(2);
  const double after = entry(3);
  return from +
         t / 2 * (to - before + t * (2 * before - 5 * from + 4 * to - after + t * (3 * (from - to) + after - before)));
}

/// The view on a detector that is rolled back by `tilt_deg`, with its middle at a pixel of that detector.
ViewGeometry unrolled(const ViewGeometry& view, const Optics& optics, double tilt_deg, double column, double row) {
  const Detector& detector = optics.detector();
  const Surface<double> grid = optics.rays(view).grid;
  const double cosine = std::cos(radians(tilt_deg));
  const double columns_per_row = std::sin(radians(tilt_deg)) * detector.pixel_height_mm / detector.pixel_width_mm;
  const double rows_per_column = -std::sin(radians(tilt_deg)) * detector.pixel_width_mm / detector.pixel_height_mm;
  const double u = column - detector.axis_column;
  const double v = row - detector.center_row;
  const auto arc = grid.arc(detector.axis_column + u * cosine + v * columns_per_row);
  return {view.source, grid.middle + grid.offset(arc, detector.center_row + v * cosine + u * rows_per_column),
          grid.tangent(arc) * cosine + grid.row * rows_per_column,
          grid.tangent(arc) * columns_per_row + grid.row * cosine};
}

}  // namespace

Optics::Optics(const Scanner& scanner)
    : detector_(scanner.detector),
      geometry_(scanner.geometry),
      per_radius_mm_(scanner.curved() ? 1 / scanner.geometry.source_to_detector_mm : 0) {}

PixelRays<double> Optics::rays(const ViewGeometry& view) const noexcept {
  RayField<double> field{view.source.unit(), {}};
  if (geometry_.beam != Beam::parallel) {
    const Vector opens = {1, 1, geometry_.beam == Beam::cone ? 1.0 : 0.0};
    const Vector way = (view.middle - view.source).times(opens);
    field = {way.unit(), opens * (1 / way.length())};
  }
  const double step_mm = view.column_step.length();
  const Vector normal = view.column_step.cross(view.row_step).unit();
  return {{view.middle, view.column_step, view.row_step, normal * std::copysign(step_mm, -normal.dot(field.heading)),
           step_mm * per_radius_mm_, (detector_.columns - 1) / 2.0, (detector_.rows - 1) / 2.0},
          field};
}

PixelRays<double> Optics::rays_near(const ViewGeometry& view, Vector near) const noexcept {
  const PixelRays<double> whole = rays(view);
  if (geometry_.beam == Beam::parallel) return whole;
  return whole.drawn_in(std::max((near - view.source).times(whole.field.spread).length(), 1e-4));
}

bool Optics::is_sound(const ViewGeometry& view) const noexcept {
  constexpr double kFarthestMm = 1e12;
  constexpr double kLeastSine = 0.1;
  constexpr double kMaxRatio = 64;
  const auto is_about = [](double size, double usual) { return size < kMaxRatio * usual && usual < kMaxRatio * size; };
  const auto [grid, field] = rays(view);
  const bool sees_source = geometry_.beam == Beam::parallel || 1 / field.spread.x > grid.column.length();
  return view.source.length() < kFarthestMm && view.middle.length() < kFarthestMm && sees_source &&
         is_about(grid.column.length(), detector_.pixel_width_mm) &&
         is_about(grid.row.length(), detector_.pixel_height_mm) &&
         std::abs(grid.column.unit().cross(grid.row.unit()).dot(field.heading)) > kLeastSine &&
         grid.curvature * detector_.columns < radians(130);
}

ViewGeometry Optics::mounted(Vector source, Vector point, Vector column_axis, Vector row_axis,
                             Vector normal) const noexcept {
  const double width_mm = detector_.pixel_width_mm;
  const Surface<double> grid{point,
                             column_axis * width_mm,
                             row_axis * detector_.pixel_height_mm,
                             normal * -width_mm,
                             width_mm * per_radius_mm_,
                             detector_.axis_column,
                             detector_.center_row};
  const auto arc = grid.arc((detector_.columns - 1) / 2.0);
  return {source, point + grid.offset(arc, (detector_.rows - 1) / 2.0), grid.tangent(arc), grid.row};
}

Pose Optics::place_of(const ViewGeometry& view, OrbitAxis axis) const noexcept {
  const PixelRays<double> all = rays(view);
  const Vector point = all.grid.point(detector_.axis_column, detector_.center_row);
  const auto [x, y, z] = all.direction(detector_.axis_column, detector_.center_row);
  const double angle = axis == OrbitAxis::z   ? std::atan2(-x, y)
                       : axis == OrbitAxis::x ? std::atan2(-y, z)
                                              : std::atan2(-z, x);
  return {degrees(angle), point.z - z * (point.x * x + point.y * y) / std::max(x * x + y * y, 1e-6)};
}

double Optics::lean_deg(const ViewGeometry& view) const noexcept {
  const Vector ray = rays(view).direction(detector_.axis_column, detector_.center_row).unit();
  const Vector rows = view.row_step.across(ray).unit();
  return degrees(std::acos(std::min(std::abs(rows.z), 1.0)));
}

bool Optics::is_steep(const ViewGeometry& view) const noexcept {
  return std::abs(rays(view).direction(detector_.axis_column, detector_.center_row).unit().z) > std::sin(radians(10));
}

ViewGeometry Orbit::at(double angle_deg, int64_t view, const Deviations& deviations) const noexcept {
  const auto [cosine, sine] = column_axis_at(angle_deg);
  Vector eu = {cosine, sine, 0};
  Vector ew = {-sine, cosine, 0};
  Vector ez = {0, 0, 1};
  const Wobble& wobble = deviations.wobble;
  Vector center = eu * at_angle(wobble.across_mm, angle_deg) + ew * at_angle(wobble.toward_mm, angle_deg) +
                  ez * at_angle(wobble.along_mm, angle_deg);
  turn(eu, ez, at_angle(wobble.roll_deg, angle_deg));
  turn(ew, ez, deviations.laminography_deg);
  Vector ey = {0, 1, 0};
  Vector up = {0, 0, 1};
  turn(ey, up, deviations.gantry_tilt_deg);
  for (Vector* vector : {&center, &eu, &ew, &ez}) *vector = Vector{vector->x, 0, 0} + ey * vector->y + up * vector->z;

  const auto [beam, sod, sdd] = optics_.geometry();
  const auto side = [&](int64_t period) { return view / period % 2 == 0 ? -0.5 : 0.5; };
  const Vector spot = eu * (side(1) * deviations.spot_across_mm) +
                      ez * (side(deviations.spot_across_mm != 0 ? 2 : 1) * deviations.spot_along_mm);
  const Vector source = beam == Beam::parallel ? ew : center - ew * sod + spot;
  const Vector point = center + ew * (sdd - sod);
  turn(eu, ew, deviations.slant_deg);
  turn(ez, ew, deviations.tip_deg);
  return optics_.mounted(source, point, eu, ez, ew);
}

ViewGeometry lowered(ViewGeometry view, Beam beam, double z_mm) noexcept {
  if (beam != Beam::parallel) view.source.z -= z_mm;
  view.middle.z -= z_mm;
  return view;
}

ViewGeometry after_flips(ViewGeometry view, const Detector& detector) noexcept {
  if (detector.transpose) std::swap(view.column_step, view.row_step);
  return {view.source, view.middle, view.column_step * (detector.flip_columns ? -1 : 1),
          view.row_step * (detector.flip_rows ? -1 : 1)};
}

ViewGeometry before_flips(ViewGeometry view, const Detector& detector) noexcept {
  view = after_flips(view, {.flip_columns = detector.flip_columns, .flip_rows = detector.flip_rows});
  return after_flips(view, {.transpose = detector.transpose});
}

ViewGeometry as_solved(const ViewGeometry& view, const Optics& optics, const Reshape& reshape) noexcept {
  const Detector& detector = optics.detector();
  const bool is_whole = reshape.is_none();
  ViewGeometry solved = unrolled(view, optics, detector.tilt_deg,
                                 (is_whole ? detector.columns - 1 : reshape.first_column + reshape.last_column) / 2.0,
                                 (is_whole ? detector.rows - 1 : reshape.first_row + reshape.last_row) / 2.0);
  solved.column_step = solved.column_step * reshape.bin_columns;
  solved.row_step = solved.row_step * reshape.bin_rows;
  return solved;
}

ViewGeometry with_roll(const ViewGeometry& view, const Optics& optics) noexcept {
  const Detector& detector = optics.detector();
  return unrolled(view, optics, -detector.tilt_deg, (detector.columns - 1) / 2.0, (detector.rows - 1) / 2.0);
}

}  // namespace tomoloop
