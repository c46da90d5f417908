#include "tests/conformance/reference_models.hpp"

#include <algorithm>

#include "recon/iterative/sirt.hpp"

namespace tomoloop::test {
namespace {

/// Calls `visit` with each cell, of `count` that are centred on whole numbers, and the length of it that lies from `a`
/// to `b`.
template <class Visit>
void for_overlaps(double a, double b, int count, Visit visit) {
  const double low = std::min(a, b);
  const double high = std::max(a, b);
  for (int cell = std::max(0, static_cast<int>(std::floor(low))); cell < count && cell - 0.5 < high; ++cell) {
    const double overlap = std::min(high, cell + 0.5) - std::max(low, cell - 0.5);
    if (overlap > 0) visit(cell, overlap);
  }
}

/// Calls `visit` with the two cells round `position`, and their weights in a linear interpolation.
template <class Visit>
void for_neighbours(double position, int count, Visit visit) {
  for_overlaps(position - 0.5, position + 0.5, count, visit);
}

/// A voxel column in one view.
struct Seen {
  size_t index;
  double x;
  double y;
  double dx;  ///< Its ray's direction, of length 1.
  double dy;
};

template <class Visit>
void for_voxel_columns(const Scanner& scanner, Pose pose, Visit visit) {
  const Volume& grid = scanner.volume;
  const double t = radians(pose.angle_deg);
  const double sod = scanner.geometry.source_to_axis_mm;
  const bool parallel = scanner.geometry.beam == Beam::parallel;
  for (int j = 0; j < grid.ny; ++j) {
    for (int i = 0; i < grid.nx; ++i) {
      if (!is_reconstructed(scanner, i, j)) continue;
      const double dx = parallel ? -std::sin(t) : grid.x_mm(i) - sod * std::sin(t);
      const double dy = parallel ? std::cos(t) : grid.y_mm(j) + sod * std::cos(t);
      visit(Seen{static_cast<size_t>(j) * grid.nx + i, grid.x_mm(i), grid.y_mm(j), dx / std::hypot(dx, dy),
                 dy / std::hypot(dx, dy)});
    }
  }
}

/// How many detector columns a voxel's width covers, if it is laid along (dx, dy), at the magnification there.
double columns_covered(const Scanner& scanner, Pose pose, const Seen& voxel, double dx, double dy) {
  constexpr double kNudge = 1e-6;
  const double nudged = land(scanner, pose, voxel.x + kNudge * dx, voxel.y + kNudge * dy, 0).column;
  return std::abs(nudged - land(scanner, pose, voxel.x, voxel.y, 0).column) / kNudge * scanner.volume.voxel_mm;
}

double row_of(const Scanner& scanner, Pose pose, const Seen& voxel, SliceGrid slices, double slice) {
  return land(scanner, pose, voxel.x, voxel.y, slices.first_mm + slice * slices.step_mm).row;
}

std::vector<Entry> distance_driven(const Scanner& scanner, Pose pose, SliceGrid slices) {
  const Shells shells = plan_projector(scanner, Sirt::projector_load(scanner)).shells;
  const int nx = scanner.volume.nx;
  std::vector<Entry> entries;
  for_voxel_columns(scanner, pose, [&](const Seen& voxel) {
    const auto index = static_cast<int>(voxel.index);
    const double stretch = shell_stretch(scanner, shells, pose, index % nx, index / nx);
    const double length_mm = scanner.volume.voxel_mm / std::max(std::abs(voxel.dx), std::abs(voxel.dy));
    const bool along_x = std::abs(voxel.dy) > std::abs(voxel.dx);
    const double middle = land(scanner, pose, voxel.x, voxel.y, 0).column;
    const double half = columns_covered(scanner, pose, voxel, along_x ? 1 : 0, along_x ? 0 : 1) / 2;
    for (int k = 0; k < slices.count; ++k) {
      const auto edge = [&](double side) {
        return std::lerp(scanner.detector.center_row, row_of(scanner, pose, voxel, slices, k + side), stretch);
      };
      for_overlaps(edge(-0.5), edge(0.5), scanner.detector.rows, [&](int row, double height) {
        for_overlaps(middle - half, middle + half, scanner.detector.columns, [&](int column, double width) {
          entries.push_back({column, row, k * scanner.volume.slice_voxels() + voxel.index, length_mm * width * height});
        });
      });
    }
  });
  return entries;
}

std::vector<Entry> blobs(const Scanner& scanner, Pose pose, SliceGrid slices) {
  const BlobTables tables = blob_tables();
  std::vector<Entry> entries;
  std::vector<std::pair<int, double>> heights;
  for_voxel_columns(scanner, pose, [&](const Seen& voxel) {
    const double middle = land(scanner, pose, voxel.x, voxel.y, 0).column;
    const double width = columns_covered(scanner, pose, voxel, voxel.dy, -voxel.dx);
    const auto share_up_to = [&](double column) {
      const double knot = std::clamp((column - middle) / width / (2 * kBlobRadius) + 0.5, 0.0, 1.0) * (kKnots - 1);
      const auto below = static_cast<int>(knot);
      return std::lerp(double{tables.across[below]}, double{tables.across[below + 1]}, knot - below);
    };
    for (int k = 0; k < slices.count; ++k) {
      heights.clear();
      for (int half = -4; half < 4; ++half) {
        const auto edge = [&](int side) { return row_of(scanner, pose, voxel, slices, k + (half + side) / 2.0); };
        for_overlaps(edge(0), edge(1), scanner.detector.rows, [&](int row, double overlap) {
          if (heights.empty() || heights.back().first != row) heights.emplace_back(row, 0);
          heights.back().second += overlap * tables.along[half < 0 ? -half - 1 : half];
        });
      }
      for_overlaps(
          middle - kBlobRadius * width, middle + kBlobRadius * width, scanner.detector.columns,
          [&](int column, double /*overlap*/) {
            const double weight =
                scanner.volume.voxel_mm * width * (share_up_to(column + 0.5) - share_up_to(column - 0.5));
            for (const auto& [row, height] : heights)
              entries.push_back({column, row, k * scanner.volume.slice_voxels() + voxel.index, weight * height});
          });
    }
  });
  return entries;
}

std::vector<Entry> voxel_driven(const Scanner& scanner, Pose pose, SliceGrid slices) {
  std::vector<Entry> entries;
  for_voxel_columns(scanner, pose, [&](const Seen& voxel) {
    const double middle = land(scanner, pose, voxel.x, voxel.y, 0).column;
    const double rows_per_slice =
        std::abs(row_of(scanner, pose, voxel, slices, 1) - row_of(scanner, pose, voxel, slices, 0));
    const double mass =
        scanner.volume.voxel_mm * columns_covered(scanner, pose, voxel, voxel.dy, -voxel.dx) * rows_per_slice;
    const RowRange rows = rows_in_use(scanner);
    for (int k = 0; k < slices.count; ++k) {
      const double landing = row_of(scanner, pose, voxel, slices, k);
      const double inside = std::clamp<double>(landing, rows.first, rows.first + rows.count - 1);
      const double fade = std::max(1 - std::abs(landing - inside) / std::max(rows_per_slice, 1.0), 0.0);
      for_neighbours(inside, scanner.detector.rows, [&](int row, double height) {
        for_neighbours(middle, scanner.detector.columns, [&](int column, double width) {
          entries.push_back(
              {column, row, k * scanner.volume.slice_voxels() + voxel.index, mass * fade * width * height});
        });
      });
    }
  });
  return entries;
}

/// A ray in voxel numbers, i, j and k. It advances by `step` for each mm in the plane.
struct Line {
  std::array<double, 3> origin;
  std::array<double, 3> step;

  Line(const Scanner& scanner, Pose pose, SliceGrid slices, double column, double row) {
    const auto [beam, sod, sdd] = scanner.geometry;
    const Volume& grid = scanner.volume;
    const double u = (column - scanner.detector.axis_column) * scanner.detector.pixel_width_mm;
    const double v = (row - scanner.detector.center_row) * scanner.detector.pixel_height_mm;
    const double t = radians(pose.angle_deg);
    const double heading = t - fan_angle_rad(scanner, column);
    const double x = beam == Beam::parallel ? u * std::cos(t) : sod * std::sin(t);
    const double y = beam == Beam::parallel ? u * std::sin(t) : -sod * std::cos(t);
    const double slope = beam == Beam::cone ? v / (scanner.curved() ? sdd : std::hypot(sdd, u)) : 0;
    origin = {(x - grid.x_mm(0)) / grid.voxel_mm, (y - grid.y_mm(0)) / grid.voxel_mm,
              (pose.z_mm + (beam == Beam::cone ? 0 : v) - slices.first_mm) / slices.step_mm};
    step = {-std::sin(heading) / grid.voxel_mm, std::cos(heading) / grid.voxel_mm, slope / slices.step_mm};
  }

  [[nodiscard]] double at(int axis, double mm) const { return origin[axis] + mm * step[axis]; }
  [[nodiscard]] double mm_to(int axis, double position) const { return (position - origin[axis]) / step[axis]; }
};

void add_entry(const Scanner& scanner, std::array<int, 3> voxel, Entry entry, std::vector<Entry>& entries) {
  const Volume& grid = scanner.volume;
  if (voxel[0] < 0 || voxel[0] >= grid.nx || voxel[1] < 0 || voxel[1] >= grid.ny) return;
  entry.voxel = voxel[2] * grid.slice_voxels() + static_cast<size_t>(voxel[1]) * grid.nx + voxel[0];
  if (is_reconstructed(scanner, voxel[0], voxel[1])) entries.push_back(entry);
}

std::vector<Entry> joseph(const Scanner& scanner, Pose pose, SliceGrid slices) {
  const std::array sides = {scanner.volume.nx, scanner.volume.ny};
  std::vector<Entry> entries;
  for (int column = 0; column < scanner.detector.columns; ++column) {
    for (int row = 0; row < scanner.detector.rows; ++row) {
      const Line line(scanner, pose, slices, column, row);
      const int major = std::abs(line.step[1]) > std::abs(line.step[0]) ? 1 : 0;
      for (int plane = 0; plane < sides[major]; ++plane) {
        const double mm = line.mm_to(major, plane);
        for_neighbours(line.at(1 - major, mm), sides[1 - major], [&](int cell, double width) {
          for_neighbours(line.at(2, mm), slices.count, [&](int k, double height) {
            add_entry(scanner, {major == 0 ? plane : cell, major == 0 ? cell : plane, k},
                      {column, row, 0, width * height / std::abs(line.step[major])}, entries);
          });
        });
      }
    }
  }
  return entries;
}

/// Siddon's own way: sort where the ray crosses the grid's planes.
void trace(const Scanner& scanner, const Line& line, int slices, Entry ray, std::vector<Entry>& entries) {
  std::vector<double> cuts;
  for (int axis = 0; axis < 2; ++axis) {
    for (int plane = 0; plane <= (axis == 0 ? scanner.volume.nx : scanner.volume.ny) && line.step[axis] != 0; ++plane)
      cuts.push_back(line.mm_to(axis, plane - 0.5));
  }
  std::ranges::sort(cuts);
  for (size_t n = 1; n < cuts.size(); ++n) {
    const double length_mm = cuts[n] - cuts[n - 1];
    const double mm = cuts[n] - length_mm / 2;
    const double rise = std::max<double>(std::abs(line.step[2]) * length_mm, kMinRise);
    const auto cell = [&](int axis) { return static_cast<int>(std::clamp(std::round(line.at(axis, mm)), -1.0, 1e6)); };
    if (cell(0) < 0 || cell(0) >= scanner.volume.nx || cell(1) < 0 || cell(1) >= scanner.volume.ny) continue;
    for_overlaps(line.at(2, mm) - rise / 2, line.at(2, mm) + rise / 2, slices, [&](int k, double overlap) {
      add_entry(scanner, {cell(0), cell(1), k}, {ray.column, ray.row, 0, ray.weight * length_mm * overlap / rise},
                entries);
    });
  }
}

std::vector<Entry> siddon(const Scanner& scanner, Pose pose, SliceGrid slices) {
  const auto across = static_cast<int>(std::ceil(pixel_width_at_axis_mm(scanner) / scanner.volume.voxel_mm - 1e-6));
  const auto down = static_cast<int>(std::ceil(pixel_height_at_axis_mm(scanner) / scanner.volume.slice_mm - 1e-6));
  std::vector<Entry> entries;
  for (int column = 0; column < scanner.detector.columns * across; ++column) {
    for (int row = 0; row < scanner.detector.rows * down; ++row) {
      trace(scanner, Line(scanner, pose, slices, (column + 0.5) / across - 0.5, (row + 0.5) / down - 0.5), slices.count,
            {column / across, row / down, 0, 1.0 / (across * down)}, entries);
    }
  }
  return entries;
}

}  // namespace

std::vector<Entry> system_matrix(const Scanner& scanner, Pose pose, SliceGrid slices) {
  switch (scanner.recon.projector) {
    case Projector::joseph: return joseph(scanner, pose, slices);
    case Projector::siddon: return siddon(scanner, pose, slices);
    case Projector::blob: return blobs(scanner, pose, slices);
    case Projector::distance_driven: break;
  }
  return distance_driven(scanner, pose, slices);
}

std::vector<Entry> matrix_going_back(const Scanner& scanner, Pose pose, SliceGrid slices) {
  return scanner.recon.projector == Projector::joseph ? voxel_driven(scanner, pose, slices)
                                                      : system_matrix(scanner, pose, slices);
}

}  // namespace tomoloop::test
