#include "acquisition/simulation/beam.hpp"

#include <algorithm>
#include <numeric>

namespace tomoloop {

RealBeam::RealBeam(const Scanner& scanner, const Phantom& phantom, const Imperfections& imperfections)
    : detector_(scanner.detector), imperfections_(imperfections) {
  for (const Solid& solid : phantom) parts_[static_cast<size_t>(material_of(solid.per_mm))].push_back(solid);
  for (std::vector<float>& integrals : integrals_) integrals.resize(detector_.pixels());
  constexpr std::array<std::array<double, 2>, 4> kRays = {
      {{-0.375, 0.125}, {-0.125, -0.375}, {0.125, 0.375}, {0.375, -0.125}}};
  for (const auto [across, down] : std::span(kRays).first(imperfections.partial_volume ? kRays.size() : 0)) {
    Scanner shifted = scanner;
    shifted.detector.axis_column -= across;
    shifted.detector.center_row -= down;
    tracers_.emplace_back(shifted);
  }
  if (tracers_.empty()) tracers_.emplace_back(scanner);
  constexpr double kAtTheEdge = 1.2;  // 20 mm of aluminium
  for (int column = 0; column < detector_.columns; ++column) {
    const double offset = (column - detector_.axis_column) / long_side_columns(detector_);
    bow_tie_.push_back(imperfections.bow_tie ? static_cast<float>(kAtTheEdge * offset * offset) : 0);
  }
  flat_.resize(detector_.pixels());
  add_primary(tracers_.front(), std::nullopt, flat_, 0);
}

void RealBeam::add_primary(const RayTracer& tracer, std::optional<Pose> pose, std::span<float> view, int64_t number) {
  for (size_t material = 0; material < kMaterials && pose; ++material) {
    if (!parts_[material].empty()) tracer.trace(parts_[material], *pose, integrals_[material], number);
  }
  for (size_t pixel = 0; pixel < view.size(); ++pixel) {
    std::array<float, kMaterials> integrals = {};
    for (size_t material = 0; material < kMaterials && pose; ++material)
      integrals[material] = integrals_[material][pixel];
    if (pose && integrals == std::array<float, kMaterials>{}) {
      view[pixel] += flat_[pixel];
      continue;
    }
    integrals[static_cast<size_t>(Material::aluminium)] += bow_tie_[pixel % bow_tie_.size()];
    view[pixel] += imperfections_.spectrum ? spectrum_.transmission(integrals)
                                           : std::exp(-std::reduce(integrals.begin(), integrals.end()));
  }
}

/// A ray scatters once along its way, and more often where the object is thick. That is spread by a kernel with the
/// long tail of Compton scattering, and evenly along the rows, which are few against its width.
void RealBeam::add_scatter(std::span<float> view) const {
  constexpr double kShare = 0.02;
  const double width = detector_.columns / 10.0;
  std::vector<double> sources(detector_.columns);
  for (size_t pixel = 0; pixel < view.size(); ++pixel) {
    const double integral = -std::log(std::clamp<double>(view[pixel] / flat_[pixel], 1e-12, 1));
    sources[pixel % sources.size()] += view[pixel] * integral * (1 + integral / 10) / detector_.rows;
  }
  std::vector<double> kernel(sources.size());
  for (size_t n = 0; n < kernel.size(); ++n)
    kernel[n] = std::pow(1 + std::pow(static_cast<double>(n) / width, 2), -1.5) / (2 * width);
  for (int column = 0; column < detector_.columns; ++column) {
    double sum = 0;
    for (int from = 0; from < detector_.columns; ++from) sum += sources[from] * kernel[std::abs(column - from)];
    for (size_t pixel = column; pixel < view.size(); pixel += sources.size())
      view[pixel] += static_cast<float>(kShare * sum);
  }
}

void RealBeam::expose(std::optional<Pose> pose, std::span<float> view, int64_t number) {
  if (!pose) {
    std::ranges::copy(flat_, view.begin());
    return;
  }
  std::ranges::fill(view, 0.F);
  for (const RayTracer& tracer : tracers_) add_primary(tracer, pose, view, number);
  for (float& value : view) value /= static_cast<float>(tracers_.size());
  if (imperfections_.scatter) add_scatter(view);
}

}  // namespace tomoloop
