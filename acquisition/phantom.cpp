#include "acquisition/phantom.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/coverage.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

/// Whether `axis` bounds the solid by a curved surface, and not by two planes.
bool is_round(Form form, int axis) {
  return form == Form::ellipsoid ||
         (form != Form::box && axis != static_cast<int>(form) - static_cast<int>(Form::cylinder_x));
}

// The phantoms below fit the cylinder of radius 1 and half height 1, and their attenuations are multiples of water's.

constexpr double kEndless = 1e4;
constexpr double kAluminium = 3.1;
constexpr double kDelrin = 1.35;
constexpr double kLucite = 1.14;
constexpr double kSteel = 30;
constexpr double kTeflon = 1.95;

/// Shepp and Logan's head, with the original grey values and its ellipses drawn out to ellipsoids.
Phantom shepp_logan() {
  using enum Form;
  return {{ellipsoid, {0, 0, 0}, {0.69, 0.92, 0.9}, 2},
          {ellipsoid, {0, -0.0184, 0}, {0.6624, 0.874, 0.86}, -0.98},
          {ellipsoid, {0.22, 0, 0}, {0.11, 0.31, 0.22}, -0.02, -18},
          {ellipsoid, {-0.22, 0, 0}, {0.16, 0.41, 0.28}, -0.02, 18},
          {ellipsoid, {0, 0.35, 0}, {0.21, 0.25, 0.41}, 0.01},
          {ellipsoid, {0, 0.1, 0}, {0.046, 0.046, 0.05}, 0.01},
          {ellipsoid, {0, -0.1, 0}, {0.046, 0.046, 0.05}, 0.01},
          {ellipsoid, {-0.08, -0.605, 0}, {0.046, 0.023, 0.05}, 0.01},
          {ellipsoid, {0, -0.605, 0}, {0.023, 0.023, 0.02}, 0.01},
          {ellipsoid, {0.06, -0.605, 0}, {0.023, 0.046, 0.02}, 0.01}};
}

/// After Cormack's head model: an aluminium ring filled with Lucite, with two aluminium discs. The proportions are
/// ours.
Phantom cormack() {
  using enum Form;
  return {{cylinder_z, {0, 0, 0}, {0.9, 0.9, kEndless}, kAluminium},
          {cylinder_z, {0, 0, 0}, {0.8, 0.8, kEndless}, kLucite - kAluminium},
          {cylinder_z, {-0.35, 0.2, 0}, {0.18, 0.18, kEndless}, kAluminium - kLucite},
          {cylinder_z, {0.4, -0.3, 0}, {0.08, 0.08, kEndless}, kAluminium - kLucite}};
}

/// Water with four inserts and no mirror symmetry: the phantom of the accuracy tests.
Phantom ellipsoids() {
  using enum Form;
  return {{ellipsoid, {0.03, -0.02, 0}, {0.86, 0.7, 0.9}, 1, 20},
          {ellipsoid, {0.35, 0.15, 0.15}, {0.22, 0.16, 0.35}, 1, -30},
          {ellipsoid, {-0.35, -0.1, -0.2}, {0.18, 0.26, 0.3}, -0.7, 10},
          {ellipsoid, {0.05, -0.38, 0.25}, {0.14, 0.12, 0.25}, 0.5},
          {ellipsoid, {-0.1, 0.35, -0.05}, {0.1, 0.1, 0.2}, 0.2}};
}

Phantom rod() { return {{Form::cylinder_z, {0.05, -0.03, 0}, {0.55, 0.55, kEndless}, 1}}; }

/// A suitcase of clothes with the contents of Wagner's two test bags.
Phantom bag() {
  using enum Form;
  constexpr double kClothes = 0.08;
  Phantom bag = {{box, {0, 0, 0}, {0.8, 0.5, 0.95}, kLucite},
                 {box, {0, 0, 0}, {0.785, 0.485, 0.935}, kClothes - kLucite},
                 {cylinder_z, {-0.45, -0.18, -0.35}, {0.22, 0.22, 0.45}, 1 - kClothes},
                 {box, {0.42, 0.2, -0.55}, {0.2, 0.15, 0.22}, kDelrin - kClothes, 15},
                 {cylinder_z, {0.1, -0.3, -0.2}, {0.07, 0.07, 0.6}, kTeflon - kClothes},
                 {box, {0.55, -0.3, 0}, {0.1, 0.04, 0.75}, kAluminium - kClothes, -25},
                 {box, {0.3, 0.22, 0.3}, {0.38, 0.16, 0.25}, kLucite - kClothes},
                 {box, {-0.45, -0.15, 0.55}, {0.25, 0.2, 0.22}, 0.5 - kClothes}};
  for (int n = 0; n < 9; ++n) {  // a string of metal spheres
    const double radius = 0.014 + 0.003 * n;
    bag.push_back({ellipsoid, {-0.62 + 0.05 * n, 0.3, -0.8 + 0.2 * n}, {radius, radius, radius}, 0.4 * kSteel});
  }
  double x = -0.03;
  for (const double width : {0.032, 0.024, 0.016, 0.01}) {  // resolution bars: slots in the Lucite block
    for (int n = 0; n < 3; ++n, x += 2 * width)
      bag.push_back({box, {x + width / 2, 0.22, 0.3}, {width / 2, 0.11, 0.2}, -kLucite + kClothes});
    x += 0.045;
  }
  for (int n = 0; n < 4; ++n) {  // wires in the light block
    const double radius = 0.002 + 0.001 * n;
    bag.push_back({cylinder_z, {-0.6 + 0.1 * n, -0.1, 0.55}, {radius, radius, 0.2}, kSteel});
  }
  bag.push_back({cylinder_x, {-0.45, -0.27, 0.55}, {0.2, 0.003, 0.003}, kSteel});
  return bag;
}

struct Design {
  std::string_view name;
  Phantom (*make)();
};

constexpr std::array kDesigns = {Design{"bag", bag}, Design{"shepp-logan", shepp_logan}, Design{"cormack", cormack},
                                 Design{"ellipsoids", ellipsoids}, Design{"rod", rod}};

Phantom fitted(Phantom phantom, const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  const double radius = std::min(field_radius_mm(scanner), std::min(volume.nx, volume.ny) * volume.voxel_mm / 2);
  const auto slices = static_cast<double>(planned_slices(scanner));
  const double middle =
      volume.first_slice_mm + scanner.trajectory.slice_direction() * (slices - 1) / 2 * volume.slice_mm;
  const Vector3 scale = {radius, radius, slices * volume.slice_mm / 2};
  // Over half a metre of water would leave no photons to count, so a larger phantom is thinned.
  const double water = kWaterPerMm * std::min(1.0, 256 / radius);
  for (Solid& solid : phantom) {
    for (int axis = 0; axis < 3; ++axis) {
      solid.center_mm[axis] *= scale[axis];
      solid.half_size_mm[axis] *= scale[axis];
    }
    solid.center_mm[2] += middle;
    solid.per_mm *= water;
  }
  return phantom;
}

}  // namespace

Vector3 Solid::to_unit(const Vector3& displacement_mm) const {
  const double cosine = std::cos(radians(turn_deg));
  const double sine = std::sin(radians(turn_deg));
  const auto [x, y, z] = displacement_mm;
  return {(x * cosine + y * sine) / half_size_mm[0], (y * cosine - x * sine) / half_size_mm[1], z / half_size_mm[2]};
}

double Solid::chord(const Vector3& origin, const Vector3& direction) const {
  double enter = -HUGE_VAL;
  double leave = HUGE_VAL;
  double a = 0;  // the round axes give a t^2 + 2 b t + c <= 0
  double b = 0;
  double c = -1;
  for (int axis = 0; axis < 3; ++axis) {
    if (is_round(form, axis)) {
      a += direction[axis] * direction[axis];
      b += origin[axis] * direction[axis];
      c += origin[axis] * origin[axis];
    } else if (direction[axis] != 0) {
      const double inverse = 1 / direction[axis];
      enter = std::max(enter, -origin[axis] * inverse - std::abs(inverse));
      leave = std::min(leave, -origin[axis] * inverse + std::abs(inverse));
    } else if (std::abs(origin[axis]) > 1) {
      return 0;
    }
  }
  if (a == 0) return c > 0 ? 0 : std::max(leave - enter, 0.0);
  const double discriminant = b * b - a * c;
  if (discriminant <= 0) return 0;
  const double root = std::sqrt(discriminant);
  return std::max(std::min(leave, (root - b) / a) - std::max(enter, (-root - b) / a), 0.0);
}

bool Solid::holds(const Vector3& unit) const {
  double round = 0;
  for (int axis = 0; axis < 3; ++axis) {
    if (std::abs(unit[axis]) > 1) return false;
    if (is_round(form, axis)) round += unit[axis] * unit[axis];
  }
  return round <= 1;
}

double attenuation_at(const Phantom& phantom, const Vector3& point_mm) {
  double sum = 0;
  for (const Solid& solid : phantom) {
    const Vector3& center = solid.center_mm;
    const Vector3 unit = solid.to_unit({point_mm[0] - center[0], point_mm[1] - center[1], point_mm[2] - center[2]});
    if (solid.holds(unit)) sum += solid.per_mm;
  }
  return sum;
}

std::vector<std::string_view> phantom_names() {
  std::vector<std::string_view> names(kDesigns.size());
  std::ranges::transform(kDesigns, names.begin(), &Design::name);
  return names;
}

Phantom make_phantom(std::string_view name, const Scanner& scanner) {
  for (const Design& design : kDesigns) {
    if (design.name == plain_spelling(name)) return fitted(design.make(), scanner);
  }
  throw InputError(
      fmt::format("--phantom {}: no such phantom. Choose from: {}.", name, fmt::join(phantom_names(), ", ")));
}

}  // namespace tomoloop
