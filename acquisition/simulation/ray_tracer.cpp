#include "acquisition/simulation/ray_tracer.hpp"

#include <algorithm>

#include "acquisition/simulation/posed_tracer.hpp"

namespace tomoloop {
namespace {

constexpr Interval kEmpty = {HUGE_VAL, -HUGE_VAL};

void widen(Interval& interval, double value) {
  interval = {std::min(interval.low, value), std::max(interval.high, value)};
}

Solid in_gantry_frame(Solid solid, Pose pose) {
  const double angle_deg = std::fmod(pose.angle_deg, 360);
  const double cosine = std::cos(radians(angle_deg));
  const double sine = std::sin(radians(angle_deg));
  const auto [x, y, z] = solid.center_mm;
  solid.center_mm = {x * cosine + y * sine, y * cosine - x * sine, z - pose.z_mm};
  solid.turn_deg -= angle_deg;
  return solid;
}

}  // namespace

RayTracer::RayTracer(const Scanner& scanner) : scanner_(scanner) {
  const Detector& detector = scanner.detector;
  const auto [beam, sod, sdd] = scanner.geometry;
  const double tilt = radians(detector.tilt_deg);
  for (int row = 0; row < detector.rows; ++row) {
    for (int column = 0; column < detector.columns; ++column) {
      const double u0 = (column - detector.axis_column) * detector.pixel_width_mm;
      const double v0 = (row - detector.center_row) * detector.pixel_height_mm;
      const double u = u0 * std::cos(tilt) - v0 * std::sin(tilt);
      const double v = u0 * std::sin(tilt) + v0 * std::cos(tilt);
      if (beam == Beam::parallel) {
        rays_.push_back({{u, 0, v}, {0, 1, 0}});
        continue;
      }
      Vector3 d = scanner.curved() ? Vector3{sdd * std::sin(u / sdd), sdd * std::cos(u / sdd), 0} : Vector3{u, sdd, 0};
      d[2] = beam == Beam::cone ? v : 0;
      const double length = std::hypot(d[0], d[1], d[2]);
      rays_.push_back({{0, -sod, beam == Beam::fan ? v : 0},
                       {d[0] / length, d[1] / length, d[2] / length},
                       length / std::hypot(d[0], d[1]),
                       d[2] != 0 ? length / d[2] : 0});
    }
  }
  for (const Ray& ray : rays_) reach_mm_ = std::max(reach_mm_, std::abs(ray.origin[2] + 2 * sod * ray.direction[2]));
}

std::array<Interval, 2> RayTracer::shadow(const Solid& solid) const {
  const Detector& detector = scanner_.detector;
  const auto [beam, sod, sdd] = scanner_.geometry;
  const std::array<Interval, 2> whole = {{{0, detector.columns - 1.0}, {0, detector.rows - 1.0}}};
  const double turn = radians(solid.turn_deg);
  Interval u = kEmpty;
  Interval v = kEmpty;
  for (int corner = 0; corner < 8; ++corner) {  // the corners of the solid's bounding box
    const auto half = [&](int axis) { return solid.half_size_mm[axis] * ((corner >> axis & 1) != 0 ? 1 : -1); };
    const double x = solid.center_mm[0] + half(0) * std::cos(turn) - half(1) * std::sin(turn);
    const double depth = solid.center_mm[1] + half(0) * std::sin(turn) + half(1) * std::cos(turn) + sod;
    const double z = solid.center_mm[2] + half(2);
    if (beam == Beam::parallel) {
      widen(u, x);
    } else if (depth > 0) {
      widen(u, sdd * (scanner_.curved() ? std::atan(x / depth) : x / depth));
    } else {
      return whole;
    }
    widen(v, beam == Beam::cone ? z * sdd / depth : z);
    if (beam == Beam::cone) widen(v, z * sdd / std::hypot(x, depth));  // a curved detector lies between the two
  }
  const double tilt = radians(detector.tilt_deg);
  Interval columns = kEmpty;
  Interval rows = kEmpty;
  for (const double a : {u.low, u.high}) {
    for (const double b : {v.low, v.high}) {
      widen(columns, (a * std::cos(tilt) + b * std::sin(tilt)) / detector.pixel_width_mm + detector.axis_column);
      widen(rows, (b * std::cos(tilt) - a * std::sin(tilt)) / detector.pixel_height_mm + detector.center_row);
    }
  }
  const auto clipped = [](Interval span, Interval all) {
    return Interval{std::clamp(std::floor(span.low), 0.0, all.high + 1),
                    std::clamp(std::ceil(span.high), -1.0, all.high)};
  };
  return {clipped(columns, whole[0]), clipped(rows, whole[1])};
}

void RayTracer::add_solid(const Solid& solid, std::span<float> integrals) const {
  const Vector3 ex = solid.to_unit({1, 0, 0});
  const Vector3 ey = solid.to_unit({0, 1, 0});
  const Vector3 ez = solid.to_unit({0, 0, 1});
  const auto to_unit = [&](double x, double y, double z) {
    return Vector3{x * ex[0] + y * ey[0], x * ex[1] + y * ey[1], z * ez[2]};
  };
  const Vector3& center = solid.center_mm;
  const auto [columns, rows] = shadow(solid);
  for (auto row = static_cast<int>(rows.low); row <= rows.high; ++row) {
    for (auto column = static_cast<int>(columns.low); column <= columns.high; ++column) {
      const size_t pixel = static_cast<size_t>(row) * scanner_.detector.columns + column;
      const Vector3& o = rays_[pixel].origin;
      const Vector3& d = rays_[pixel].direction;
      const double chord =
          solid.chord(to_unit(o[0] - center[0], o[1] - center[1], o[2] - center[2]), to_unit(d[0], d[1], d[2]));
      integrals[pixel] += static_cast<float>(solid.per_mm * chord);
    }
  }
}

/// Seen from above, the rays of an unrolled detector's column are one line, which crosses the prism's outline once.
void RayTracer::add_upright_prism(const Solid& solid, std::span<float> integrals) const {
  const Vector3& center = solid.center_mm;
  const Vector3 ex = solid.to_unit({1, 0, 0});
  const Vector3 ey = solid.to_unit({0, 1, 0});
  const auto to_unit = [&](double x, double y) { return Vector3{x * ex[0] + y * ey[0], x * ex[1] + y * ey[1], 0}; };
  const auto [columns, rows] = shadow(solid);
  for (auto column = static_cast<int>(columns.low); column <= columns.high && rows.low <= rows.high; ++column) {
    const Ray& first = rays_[column];
    const double level = std::hypot(first.direction[0], first.direction[1]);
    const Interval inside = solid.crossing(to_unit(first.origin[0] - center[0], first.origin[1] - center[1]),
                                           to_unit(first.direction[0] / level, first.direction[1] / level));
    for (auto row = static_cast<int>(rows.low); row <= rows.high && inside.low < inside.high; ++row) {
      const size_t pixel = static_cast<size_t>(row) * scanner_.detector.columns + column;
      const Ray& ray = rays_[pixel];
      const double height = center[2] - ray.origin[2];
      const double middle = ray.per_rise == 0 ? 0 : height * ray.per_rise;
      const double half = ray.per_rise != 0                           ? solid.half_size_mm[2] * std::abs(ray.per_rise)
                          : std::abs(height) <= solid.half_size_mm[2] ? HUGE_VAL
                                                                      : 0;
      const double chord =
          std::min(inside.high * ray.per_level, middle + half) - std::max(inside.low * ray.per_level, middle - half);
      integrals[pixel] += static_cast<float>(solid.per_mm * std::max(chord, 0.0));
    }
  }
}

void RayTracer::trace(const Phantom& phantom, Pose pose, std::span<float> integrals, int64_t view) const {
  if (!scanner_.deviations.is_none()) {
    const Orbit orbit(scanner_);
    return trace_posed(phantom, orbit.optics(), orbit.at(pose.angle_deg, view), pose.z_mm, integrals);
  }
  std::ranges::fill(integrals, 0.F);
  for (const Solid& fixed : phantom) {
    if (std::abs(fixed.center_mm[2] - pose.z_mm) > fixed.half_size_mm[2] + reach_mm_) continue;
    const bool is_prism =
        (fixed.form == Form::box || fixed.form == Form::cylinder_z) && scanner_.detector.tilt_deg == 0;
    is_prism ? add_upright_prism(in_gantry_frame(fixed, pose), integrals)
             : add_solid(in_gantry_frame(fixed, pose), integrals);
  }
}

}  // namespace tomoloop
