#include "recon/snapshot/trial_slice.hpp"

#include <algorithm>

#include "recon/cpu/cpu_backend.hpp"
#include "recon/fbp/fbp.hpp"

namespace tomoloop {

Scanner trial_scanner(const Scanner& scanner, const Sinogram& sinogram, int max_voxels) {
  Scanner trial = scanner;
  trial.correction.reshape = {};
  trial.poses = {};
  trial.detector.rows = 1;
  trial.detector.center_row = 0;
  if (trial.geometry.beam == Beam::cone) trial.geometry.beam = Beam::fan;
  trial.trajectory = {.step_deg = scanner.trajectory.step_deg * sinogram.view_step, .views = sinogram.lines.rows};
  Volume& volume = trial.volume;
  const int bin = groups_of(max_voxels, std::max(volume.nx, volume.ny));
  volume.nx = std::max(volume.nx / bin, 1);
  volume.ny = std::max(volume.ny / bin, 1);
  volume.nz = 1;
  volume.voxel_mm *= bin;
  volume.slice_mm = pixel_height_at_axis_mm(trial);
  volume.first_slice_mm = 0;
  return trial;
}

Image trial_slice(const Scanner& trial, const Sinogram& sinogram) {
  const Image& lines = sinogram.lines;
  const auto line_of = [&](int64_t view) {
    return (std::max<int64_t>(sinogram.lines_begun - lines.rows, 0) + view) % lines.rows;
  };
  std::vector<View> views;
  for (int64_t view = 0; view < lines.rows; ++view) {
    if (const double angle = sinogram.angles_deg[line_of(view)]; !std::isnan(angle))
      views.push_back({view, {angle, 0}});
  }

  const auto backend = make_cpu_backend(1);
  const SlabRingBuffer volume = backend->allocate_volume({nullptr, trial.volume.nx, trial.volume.ny, 1, 1}, "a trial");
  const size_t stride = ViewLayout(trial.detector).view_size();
  auto* batch = backend->allocate<float>(kMaxBatch * stride, Memory::device, "a trial");
  CircularFbp fbp(trial, *backend, true, kMaxBatch);
  fbp.begin_scan();
  for (size_t first = 0; first < views.size(); first += kMaxBatch) {
    const size_t count = std::min<size_t>(kMaxBatch, views.size() - first);
    for (size_t n = 0; n < count; ++n) {
      backend->upload(std::span(lines.values).subspan(line_of(views[first + n].index) * lines.columns, lines.columns),
                      batch + n * stride);
    }
    fbp.add({{&views[first], count}, batch, first + count < views.size() ? &views[first + count] : nullptr}, volume, 0,
            0);
  }
  Image slice;
  slice.resize(volume.nx, volume.ny);
  float* pixels = slice.values.data();
  backend->read_slices(volume, 0, fbp.weights().scale(), {&pixels, 1});
  return slice;
}

}  // namespace tomoloop
