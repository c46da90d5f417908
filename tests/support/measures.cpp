#include "tests/support/measures.hpp"

#include <algorithm>
#include <cstring>

namespace tomoloop::test {
namespace {

/// The phantom on a grid of half voxels that goes on for `kMargin` voxels all round the result.
class Samples {
 public:
  static constexpr int kMargin = 2;

  Samples(const Phantom& phantom, const Scanner& scanner, const Result& result)
      : nx_(2 * (result.grid.nx + 2 * kMargin)), ny_(2 * (result.grid.ny + 2 * kMargin)) {
    const auto position = [](int sample) { return sample / 2.0 - 0.25 - kMargin; };
    const double step_mm = scanner.trajectory.slice_direction() * result.grid.slice_mm;
    const int nz = 2 * (static_cast<int>(result.slices.size()) + 2 * kMargin);
    values_.resize(static_cast<size_t>(nx_) * ny_ * nz);
    for (int line = 0; line < ny_ * nz; ++line) {
      for (const Solid& solid : phantom) {
        Vector3 unit = solid.to_unit({result.grid.x_mm(position(0)) - solid.center_mm[0],
                                      result.grid.y_mm(position(line % ny_)) - solid.center_mm[1],
                                      result.slices.at(0).z_mm + position(line / ny_) * step_mm - solid.center_mm[2]});
        const Vector3 step = solid.to_unit({result.grid.voxel_mm / 2, 0, 0});
        if (solid.chord(unit, step) == 0) continue;
        for (int x = 0; x < nx_; ++x, unit[0] += step[0], unit[1] += step[1]) {
          if (solid.holds(unit)) values_[static_cast<size_t>(line) * nx_ + x] += solid.per_mm;
        }
      }
    }
    constexpr int kSide = 4 * kMargin + 2;
    for (int n = 0; n < kSide * kSide * kSide; ++n) {
      const std::array at = {n % kSide - 2 * kMargin, n / kSide % kSide - 2 * kMargin, n / kSide / kSide - 2 * kMargin};
      if (std::hypot(at[0] - 0.5, at[1] - 0.5, at[2] - 0.5) <= kSide / 2.0)
        near_.push_back((at[2] * ny_ + at[1]) * nx_ + at[0]);
    }
  }

  [[nodiscard]] double mean(int x, int y, int z) const {
    double sum = 0;
    for (int n = 0; n < 8; ++n) sum += at(2 * x + n % 2, 2 * y + n / 2 % 2, 2 * z + n / 4);
    return sum / 8;
  }

  [[nodiscard]] bool is_uniform_around(int x, int y, int z) const {
    const double* middle = &at(2 * x, 2 * y, 2 * z);
    return std::ranges::all_of(near_, [&](int offset) { return middle[offset] == *middle; });
  }

 private:
  [[nodiscard]] const double& at(int x, int y, int z) const {
    return values_[(static_cast<size_t>(z + 2 * kMargin) * ny_ + y + 2 * kMargin) * nx_ + x + 2 * kMargin];
  }

  int nx_;
  int ny_;
  std::vector<double> values_;
  std::vector<int> near_;  ///< The samples within `kMargin` voxels of a voxel, from its first.
};

class Mean {
 public:
  void add(double value) {
    sum_ += value;
    ++count_;
  }
  [[nodiscard]] double value() const { return count_ > 0 ? sum_ / count_ : NAN; }

 private:
  double sum_ = 0;
  double count_ = 0;
};

}  // namespace

Errors errors_against(const Phantom& phantom, const Scanner& scanner, const Result& result, double radius_mm) {
  const Volume& grid = result.grid;
  const Samples samples(phantom, scanner, result);
  const double radius = std::min(radius_mm, field_radius_mm(scanner) - grid.voxel_mm);
  Mean whole;
  Mean away;
  double worst = 0;
  for (int z = 0; z < std::ssize(result.slices); ++z) {
    Mean in_slice;
    for (int n = 0; n < grid.nx * grid.ny; ++n) {
      const int x = n % grid.nx;
      const int y = n / grid.nx;
      if (std::hypot(grid.x_mm(x), grid.y_mm(y)) > radius) continue;
      const double error = 100 * (result.at(x, y, z) - samples.mean(x, y, z)) / kWaterPerMm;
      whole.add(error * error);
      if (!samples.is_uniform_around(x, y, z)) continue;
      away.add(error * error);
      in_slice.add(error * error);
    }
    worst = std::fmax(worst, in_slice.value());
  }
  return {std::sqrt(whole.value()), std::sqrt(away.value()), std::isnan(away.value()) ? NAN : std::sqrt(worst)};
}

Errors ellipsoid_errors(const Scanner& scanner, const Imperfections& imperfections, double radius_mm) {
  const Phantom phantom = make_phantom("ellipsoids", scanner);
  return errors_against(phantom, scanner, run_scan(scanner, scan_of(scanner, phantom, imperfections)), radius_mm);
}

std::vector<double> rod_values(const Scanner& scanner, const Imperfections& imperfections) {
  const Solid rod = make_phantom("rod", scanner).front();
  const Result result = run_scan(scanner, scan_of(scanner, Phantom{rod}, imperfections));
  std::vector<double> values(result.slices.size());
  for (size_t slice = 0; slice < values.size(); ++slice)
    values[slice] = mean_in_disc(result, slice, rod.center_mm[0], rod.center_mm[1], 0.8 * rod.half_size_mm[0]) *
                    kWaterPerMm / rod.per_mm;
  return values;
}

double mean_in_disc(const Result& result, size_t slice, double x_mm, double y_mm, double radius_mm) {
  Mean mean;
  for (int y = 0; y < result.grid.ny; ++y) {
    for (int x = 0; x < result.grid.nx; ++x) {
      if (std::hypot(result.grid.x_mm(x) - x_mm, result.grid.y_mm(y) - y_mm) <= radius_mm)
        mean.add(result.at(x, y, slice));
    }
  }
  return mean.value() / kWaterPerMm;
}

Vector3 centroid_mm(const Result& result) {
  const double floor = 0.2 * std::ranges::max(result.voxels);  // streaks have no say
  Vector3 moment = {};
  double mass = 0;
  for (size_t n = 0; n < result.voxels.size(); ++n) {
    const double value = std::max(result.voxels[n] - floor, 0.0);
    const auto in_slice = static_cast<int>(n % result.grid.slice_voxels());
    const int row = in_slice / result.grid.nx;
    moment[0] += value * result.grid.x_mm(in_slice % result.grid.nx);
    moment[1] += value * result.grid.y_mm(row);
    moment[2] += value * result.slices[n / result.grid.slice_voxels()].z_mm;
    mass += value;
  }
  return {moment[0] / mass, moment[1] / mass, moment[2] / mass};
}

double rms_difference(std::span<const float> a, std::span<const float> b) {
  Mean mean;
  for (size_t n = 0; n < a.size() && a.size() == b.size(); ++n) mean.add(std::pow(a[n] - b[n], 2));
  return std::sqrt(mean.value());
}

double percent_difference(const Result& a, const Result& b) {
  return 100 * rms_difference(a.voxels, b.voxels) / kWaterPerMm;
}

double worst_relative_error(std::span<const float> values, std::span<const float> truth) {
  if (std::isnan(rms_difference(values, truth))) return NAN;
  float worst = 0;
  float largest = 0;
  for (size_t n = 0; n < truth.size(); ++n) {
    worst = std::max(worst, std::abs(values[n] - truth[n]));
    largest = std::max(largest, std::abs(truth[n]));
  }
  return largest > 0 ? worst / largest : NAN;
}

bool same_bits(const Result& a, const Result& b) {
  return all_finite(a) && a.voxels.size() == b.voxels.size() &&
         std::memcmp(a.voxels.data(), b.voxels.data(), a.voxels.size() * sizeof(float)) == 0;
}

bool all_finite(const Result& result) {
  return !result.voxels.empty() && std::ranges::all_of(result.voxels, [](float value) { return std::isfinite(value); });
}

}  // namespace tomoloop::test
