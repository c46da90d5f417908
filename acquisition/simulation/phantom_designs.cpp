#include <fmt/format.h>

#include <algorithm>

#include "acquisition/simulation/materials.hpp"
#include "acquisition/simulation/phantom.hpp"
#include "acquisition/simulation/service_phantoms.hpp"
#include "acquisition/simulation/steel_bag.hpp"
#include "config/coverage.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

// The phantoms below fit the cylinder of radius 1 and half height 1, and their attenuations are multiples of water's.

constexpr double kEndless = 1e4;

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

/// A head with fine structure, in the manner of FORBILD's: air holes in an ear, faint discs, and four groups of bone
/// bars whose periods are 5, 4, 3 and 2.5% of the radius. It is the same in every slice.
Phantom head() {
  using enum Form;
  constexpr double kBone = 1.8;
  constexpr double kBrain = 1.05;
  Phantom head = {{cylinder_z, {0, 0, 0}, {0.78, 0.94, kEndless}, kBone},
                  {cylinder_z, {0, 0, 0}, {0.73, 0.89, kEndless}, kBrain - kBone},
                  {cylinder_z, {-0.28, 0.55, 0}, {0.13, 0.13, kEndless}, 0.02},
                  {cylinder_z, {0.28, 0.55, 0}, {0.08, 0.08, kEndless}, 0.02},
                  {cylinder_z, {0.52, 0.1, 0}, {0.17, 0.14, kEndless}, kBone - kBrain}};
  for (int row = -2; row <= 2; ++row) {
    for (int hole = std::abs(row); hole <= 10 - std::abs(row); hole += 2)
      head.push_back({cylinder_z, {0.395 + 0.025 * hole, 0.1 + 0.043 * row, 0}, {0.015, 0.015, kEndless}, -kBone});
  }
  double x = -0.5;
  for (const double period : {0.05, 0.04, 0.03, 0.025}) {
    for (int n = 0; n < 5; ++n)
      head.push_back({box, {x + (n + 0.25) * period, -0.42, 0}, {period / 4, 0.1, kEndless}, kBone - kBrain});
    x += 0.29;
  }
  return head;
}

Phantom suitcase() {
  return {{Form::box, {0, 0, 0}, {0.8, 0.5, 0.95}, kLucite},
          {Form::box, {0, 0, 0}, {0.785, 0.485, 0.935}, kClothes - kLucite}};
}

/// Adds the contents of Wagner's first bag.
Phantom with_materials(Phantom bag) {
  using enum Form;
  bag.insert(bag.end(), {{cylinder_z, {-0.45, -0.18, -0.35}, {0.22, 0.22, 0.45}, 1 - kClothes},
                         {box, {0.42, 0.2, -0.55}, {0.2, 0.15, 0.22}, kDelrin - kClothes, 15},
                         {cylinder_z, {0.1, -0.3, -0.2}, {0.07, 0.07, 0.6}, kTeflon - kClothes},
                         {box, {0.55, -0.3, 0}, {0.1, 0.04, 0.75}, kAluminium - kClothes, -25}});
  for (int n = 0; n < 9; ++n) {  // a string of metal spheres
    const double radius = 0.014 + 0.003 * n;
    bag.push_back({ellipsoid, {-0.62 + 0.05 * n, 0.3, -0.8 + 0.2 * n}, {radius, radius, radius}, 0.4 * kSteel});
  }
  return bag;
}

/// Adds the contents of Wagner's second bag, except its lead.
Phantom with_bars_and_wires(Phantom bag) {
  using enum Form;
  bag.insert(bag.end(), {{box, {0.3, 0.22, 0.3}, {0.38, 0.16, 0.25}, kLucite - kClothes},
                         {box, {-0.45, -0.15, 0.55}, {0.25, 0.2, 0.22}, 0.5 - kClothes}});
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

Phantom bag() { return with_bars_and_wires(with_materials(suitcase())); }
Phantom quality_bag() { return with_materials(suitcase()); }

Phantom resolution_bag() {
  Phantom bag = with_bars_and_wires(suitcase());
  bag.push_back({Form::box, {0.25, -0.22, 0.42}, {0.14, 0.06, 0.2}, kLead});
  return bag;
}

/// A circuit board, for laminography: tracks along x below, tracks along y above, and vias between them.
Phantom board() {
  using enum Form;
  Phantom parts = {{box, {0, 0, 0}, {0.68, 0.68, 0.2}, 1}};
  for (int n = -2; n <= 2; ++n) {
    parts.insert(parts.end(), {{box, {0, 0.22 * n, -0.13}, {0.55, 0.03, 0.03}, 6},
                               {box, {0.22 * n, 0, 0.13}, {0.03, 0.55, 0.03}, 6},
                               {cylinder_z, {0.22 * n, 0.22 * n, 0}, {0.04, 0.04, 0.1}, 6}});
  }
  return parts;
}

struct Design {
  std::string_view name;
  Phantom (*make)();
};

constexpr std::array kDesigns = {Design{"bag", bag},
                                 Design{"quality-bag", quality_bag},
                                 Design{"resolution-bag", resolution_bag},
                                 Design{"head", head},
                                 Design{"shepp-logan", shepp_logan},
                                 Design{"cormack", cormack},
                                 Design{"ellipsoids", ellipsoids},
                                 Design{"board", board},
                                 Design{"rod", rod}};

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

std::vector<std::string_view> phantom_names() {
  std::vector<std::string_view> names(kDesigns.size());
  std::ranges::transform(kDesigns, names.begin(), &Design::name);
  names.insert(names.end(), {kBeltPhantom, kSteelBagPhantom});
  std::ranges::copy(service_phantom_names(), std::back_inserter(names));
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
