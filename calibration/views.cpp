#include "calibration/views.hpp"

#include <algorithm>

#include "recon/correction/flat_field_estimator.hpp"
#include "recon/cpu/cpu_backend.hpp"

namespace tomoloop {

void for_each_view(const Scanner& scanner, StoredScan& scan, int64_t views, int64_t step, const ViewVisitor& visit) {
  const auto backend = make_cpu_backend(1);
  const ViewLayout layout(scanner.detector);
  auto* pixels = backend->allocate<std::byte>(scanner.detector.pixels() * kWidestPixelBytes, Memory::host, "a frame");
  auto* corrected = backend->allocate<float>(layout.view_size(), Memory::device, "a view");
  FlatFieldEstimator references(scanner, *backend);
  references.begin_scan();
  for (const FrameKind kind : {FrameKind::dark, FrameKind::flat}) {
    for (int64_t n = 0; n < scan.count(kind); ++n) references.add(scan.read(kind, n, pixels));
  }
  if (!references.suffice())
    throw UnfitData(
        "The scan has no flats. Give them with --flats, calibrate the detector, or set correction.flat.level.");
  if (views == 0) throw UnfitData("The scan has no views.");
  const auto corrector = backend->make_corrector(scanner, 1);
  corrector->begin_scan();
  corrector->set_flat_field(references.update());
  if (4 * references.bad_pixels() > static_cast<int64_t>(scanner.detector.pixels()))
    throw UnfitData("There is no beam in the flats. Turn the source on, open the shutter, and scan again.");

  Image view;
  view.resize(layout.columns, layout.rows);
  double lead_deg = 0;  // how far the views' angles are ahead of the plan
  for (int64_t index = 0; index < views; index += step) {
    Frame frame = scan.read(FrameKind::projection, index, pixels);
    Pose pose = scanner.trajectory.pose(index);
    if (!std::isnan(frame.pose.angle_deg)) {
      lead_deg += std::remainder(frame.pose.angle_deg - pose.angle_deg - lead_deg, 360);
      pose.angle_deg += lead_deg;
    }
    if (!std::isnan(frame.pose.z_mm)) pose.z_mm = frame.pose.z_mm;
    frame.monitor = references.relative_flux(frame.monitor);
    corrector->correct({&frame, 1}, corrected);
    backend->gather(corrected, {{1, layout.rows, layout.columns}, {0, static_cast<size_t>(layout.stride), 1}},
                    view.values.data());
    visit(index, pose, view);
  }
}

void for_rolled_views(const Job& job, int64_t maximum, const ViewVisitor& visit) {
  Scanner rolled = job.scanner;
  rolled.detector.tilt_deg = 0;
  const int64_t views = job.scan.count(FrameKind::projection);
  for_each_view(rolled, job.scan, views, std::max<int64_t>(groups_of(maximum, views), 1), visit);
}

int64_t views_in_a_sweep(const Job& job) {
  const Trajectory& trajectory = job.scanner.trajectory;
  const int64_t views = job.scan.count(FrameKind::projection);
  return trajectory.helical() ? std::min<int64_t>(views, std::llround(trajectory.views_per_turn())) : views;
}

Sinogram start_sinogram(const Job& job, int64_t step) {
  Sinogram sinogram;
  sinogram.view_step = static_cast<int>(step);
  sinogram.lines.resize(job.scanner.detector.columns, static_cast<int>(groups_of(step, views_in_a_sweep(job))));
  return sinogram;
}

void add_line(Sinogram& sinogram, double angle_deg, const Image& view, RowRange rows) {
  if (sinogram.lines_begun == sinogram.lines.rows) return;
  float* line = &sinogram.lines.at(0, static_cast<int>(sinogram.lines_begun++));
  sinogram.angles_deg.push_back(angle_deg);
  for (int row = rows.first; row < rows.first + rows.count; ++row) {
    for (int column = 0; column < view.columns; ++column)
      line[column] += view.at(column, row) / static_cast<float>(rows.count);
  }
}

RowRange central_rows(const Detector& detector, int count) {
  count = std::min(count, detector.rows);
  return {std::clamp(static_cast<int>(std::lround(detector.center_row - (count - 1) / 2.0)), 0, detector.rows - count),
          count};
}

}  // namespace tomoloop
