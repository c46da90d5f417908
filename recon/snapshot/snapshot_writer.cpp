#include "recon/snapshot/snapshot_writer.hpp"

#include <algorithm>
#include <numeric>

namespace tomoloop {
namespace {

constexpr int kMaxViewSide = 768;

int64_t views_in_sinogram(const Trajectory& trajectory) {
  return trajectory.helical() ? std::max<int64_t>(std::llround(trajectory.views_per_turn()), 1) : trajectory.views;
}

int sinogram_step(const Scanner& scanner) {
  const int64_t max_lines = std::clamp((1 << 22) / scanner.detector.columns, 512, 2048);
  return static_cast<int>(groups_of(max_lines, views_in_sinogram(scanner.trajectory)));
}

}  // namespace

SnapshotWriter::SnapshotWriter(const Scanner& scanner, Backend& backend, const Solver& solver, Snapshot& snapshot)
    : detector_(scanner.detector),
      layout_(detector_),
      helical_(scanner.trajectory.helical()),
      has_planes_(has_partial_planes(scanner)),
      backend_(backend),
      solver_(solver),
      snapshot_(snapshot),
      row_(scanner.display.row),
      view_step_(sinogram_step(scanner)),
      angles_deg_(groups_of<int64_t>(view_step_, views_in_sinogram(scanner.trajectory)), kNotTold),
      lines_(backend.allocate<float>(angles_deg_.size() * detector_.columns, Memory::device, "the display")) {
  const std::lock_guard lock(snapshot.mutex);
  for (Sinogram* sinogram : {&snapshot.sinogram, &snapshot.kept}) {
    sinogram->lines.resize(detector_.columns, static_cast<int>(angles_deg_.size()));
    sinogram->angles_deg.resize(angles_deg_.size(), kNotTold);
    sinogram->row = row_;
    sinogram->view_step = view_step_;
  }
  const int step = snapshot.pixel_step = groups_of(kMaxViewSide, std::max(detector_.columns, detector_.rows));
  for (Image* view : {&snapshot.raw, &snapshot.corrected})
    view->resize(groups_of(step, detector_.columns), groups_of(step, detector_.rows));
  size_t largest = snapshot.raw.values.size();
  if (has_planes_) {
    const Volume& grid = scanner.volume;
    if (snapshot.scans_begun == 0) snapshot.aim = {grid.nx / 2, grid.ny / 2, grid.nz / 2};
    const SlabRingBuffer buffer = solver.unfinished().buffer;
    snapshot.planes.axial.resize(buffer.nx, buffer.ny);
    snapshot.planes.coronal.resize(buffer.nx, buffer.slabs * buffer.depth);
    snapshot.planes.sagittal.resize(buffer.ny, buffer.slabs * buffer.depth);
    largest = std::max({largest, snapshot.planes.axial.values.size(), snapshot.planes.coronal.values.size(),
                        snapshot.planes.sagittal.values.size()});
  }
  scratch_ = backend.allocate<float>(largest, Memory::device, "the display");
}

void SnapshotWriter::begin_scan() noexcept {
  std::ranges::fill(angles_deg_, kNotTold);
  lines_begun_ = lines_fetched_ = 0;
  densest_ = -1;
  changed_ = false;
  open_ = true;
  const std::lock_guard lock(snapshot_.mutex);
  ++snapshot_.scans_begun;
  snapshot_.totals = {};
}

void SnapshotWriter::add(std::span<const View> views, std::span<const Frame> frames, const float* corrected,
                         bool last) noexcept {
  add_lines(views, corrected);
  changed_ = true;
  if (snapshot_.view_wanted.exchange(false) || last)
    show_view(frames.back(), corrected + (views.size() - 1) * layout_.view_size());
}

void SnapshotWriter::add_lines(std::span<const View> views, const float* corrected) noexcept {
  const auto count = std::ssize(angles_deg_);
  for (size_t n = 0; n < views.size();) {
    const int64_t line = views[n].index / view_step_;
    if (views[n].index % view_step_ != 0) {
      ++n;
      continue;
    }
    if (helical_ && lines_begun_ > 0 && line / count > (lines_begun_ - 1) / count) keep_if_denser();
    for (int64_t lost = std::max(lines_begun_, line - count); lost < line; ++lost) angles_deg_[lost % count] = kNotTold;
    // One copy takes a run of views whose lines follow each other.
    int run = 0;
    for (size_t at = n; at < views.size() && views[at].index == (line + run) * view_step_ && line % count + run < count;
         at += view_step_)
      angles_deg_[line % count + run++] = views[at].pose.angle_deg;
    backend_.gather(corrected + n * layout_.view_size() + static_cast<size_t>(row_) * layout_.stride,
                    {{1, run, layout_.columns}, {0, view_step_ * layout_.view_size(), 1}},
                    lines_ + line % count * layout_.columns);
    lines_begun_ = line + run;
    n += static_cast<size_t>(run - 1) * view_step_ + 1;
  }
}

/// Copies the new sinogram lines to the snapshot, whose lock must be held.
void SnapshotWriter::fetch_lines() noexcept {
  Sinogram& sinogram = snapshot_.sinogram;
  const auto count = std::ssize(angles_deg_);
  for (int64_t line = std::max(lines_fetched_, lines_begun_ - count); line < lines_begun_;) {
    const int64_t run = std::min(lines_begun_ - line, count - line % count);
    const size_t first = line % count * layout_.columns;
    backend_.download(lines_ + first, std::span(sinogram.lines.values).subspan(first, run * layout_.columns));
    line += run;
  }
  std::ranges::copy(angles_deg_, sinogram.angles_deg.begin());
  sinogram.lines_begun = lines_fetched_ = lines_begun_;
}

void SnapshotWriter::keep_if_denser() noexcept {
  const std::lock_guard lock(snapshot_.mutex);
  fetch_lines();
  const Sinogram& sinogram = snapshot_.sinogram;
  double sum = 0;
  for (size_t line = 0; line < angles_deg_.size(); ++line) {
    const auto values = std::span(sinogram.lines.values).subspan(line * layout_.columns, layout_.columns);
    if (!std::isnan(angles_deg_[line])) sum += std::abs(std::reduce(values.begin(), values.end()));
  }
  if (!(sum > densest_)) return;
  densest_ = sum;
  std::ranges::copy(sinogram.lines.values, snapshot_.kept.lines.values.begin());
  std::ranges::copy(sinogram.angles_deg, snapshot_.kept.angles_deg.begin());
  snapshot_.kept.lines_begun = lines_begun_;
  ++snapshot_.kept_serial;
}

void SnapshotWriter::fetch(const float* from, const StridedBox& box, Image& image) noexcept {
  backend_.gather(from, box, scratch_);
  backend_.download(scratch_, image.values);
}

void SnapshotWriter::show_view(const Frame& frame, const float* corrected) noexcept {
  const std::lock_guard lock(snapshot_.mutex);
  Image& raw = snapshot_.raw;
  const int step = snapshot_.pixel_step;
  with_pixels(frame.type, frame.pixels, [&](const auto* pixels) {
    float* value = raw.values.data();
    for (int row = 0; row < detector_.rows; row += step) {
      for (int column = 0; column < detector_.columns; column += step)
        *value++ = static_cast<float>(pixels[detector_.sent_index(row, column)]);
    }
  });
  const auto pixels = static_cast<size_t>(step);
  fetch(corrected, {{1, raw.rows, raw.columns}, {0, pixels * layout_.stride, pixels}}, snapshot_.corrected);
  snapshot_.view = frame.index;
  ++snapshot_.view_serial;
}

bool SnapshotWriter::owes_progress() noexcept {
  if (!open_ || !snapshot_.progress_wanted) return false;
  const std::lock_guard lock(snapshot_.mutex);
  return changed_ || (has_planes_ && lines_begun_ > 0 && snapshot_.aim != snapshot_.planes.aim);
}

void SnapshotWriter::show_progress(const CorrectionTotals& totals) noexcept {
  snapshot_.progress_wanted = false;
  changed_ = false;
  const std::lock_guard lock(snapshot_.mutex);
  snapshot_.totals = totals;
  fetch_lines();
  ++snapshot_.progress_serial;
  if (has_planes_) show_partial_planes(solver_.unfinished());
}

/// The snapshot's lock must be held.
void SnapshotWriter::show_partial_planes(const UnfinishedVolume& volume) noexcept {
  const SlabRingBuffer& buffer = volume.buffer;
  Snapshot::PartialPlanes& planes = snapshot_.planes;
  planes.aim = snapshot_.aim;
  // A scan whose poses have turned out to be free may have another buffer.
  if (buffer.nx != planes.axial.columns || buffer.ny != planes.axial.rows ||
      buffer.slabs * buffer.depth != planes.coronal.rows)
    return;
  const int64_t slice = volume.first_slice + planes.aim.slice;
  if (slice < 0 || slice >= int64_t{buffer.slabs} * buffer.depth) return;  // the table is far from the volume
  const auto across = static_cast<size_t>(buffer.depth);
  const size_t down = across * buffer.nx;
  fetch(buffer.slice(slice), {{1, buffer.ny, buffer.nx}, {0, down, across}}, planes.axial);
  fetch(buffer.voxels + planes.aim.y * down, {{buffer.slabs, buffer.depth, buffer.nx}, {buffer.slab_size(), 1, across}},
        planes.coronal);
  fetch(buffer.voxels + planes.aim.x * across, {{buffer.slabs, buffer.depth, buffer.ny}, {buffer.slab_size(), 1, down}},
        planes.sagittal);
  planes.scan = snapshot_.scans_begun;
  planes.scale = volume.scale;
  planes.first_line = volume.first_slice;
  ++planes.serial;
}

void SnapshotWriter::end_scan(const CorrectionTotals& totals) noexcept {
  open_ = false;
  if (lines_begun_ == 0) return;
  show_progress(totals);
  if (densest_ < 0) keep_if_denser();
}

}  // namespace tomoloop
