#include "recon/snapshot/tap.hpp"

#include <algorithm>
#include <numeric>

namespace tomoloop {
namespace {

constexpr int kMostViewSide = 768;

int64_t views_in_sinogram(const Trajectory& trajectory) {
  return trajectory.helical() ? std::max<int64_t>(std::llround(trajectory.views_per_turn()), 1) : trajectory.views;
}

int sinogram_step(const Scanner& scanner) {
  const int64_t most_lines = std::clamp((1 << 22) / scanner.detector.columns, 512, 2048);
  return static_cast<int>(groups_of(most_lines, views_in_sinogram(scanner.trajectory)));
}

}  // namespace

Tap::Tap(const Scanner& scanner, Backend& backend, const Solver& solver, Glimpse& glimpse)
    : detector_(scanner.detector),
      layout_(detector_),
      helical_(scanner.trajectory.helical()),
      drafts_(has_drafts(scanner)),
      backend_(backend),
      solver_(solver),
      glimpse_(glimpse),
      row_(scanner.display.row),
      view_step_(sinogram_step(scanner)),
      angles_deg_(groups_of<int64_t>(view_step_, views_in_sinogram(scanner.trajectory)), kNotTold),
      lines_(backend.allocate<float>(angles_deg_.size() * detector_.columns, Memory::device, "the display")) {
  const std::lock_guard lock(glimpse.mutex);
  for (Sinogram* sinogram : {&glimpse.sinogram, &glimpse.kept}) {
    sinogram->lines.resize(detector_.columns, static_cast<int>(angles_deg_.size()));
    sinogram->angles_deg.resize(angles_deg_.size(), kNotTold);
    sinogram->row = row_;
    sinogram->view_step = view_step_;
  }
  const int step = glimpse.pixel_step = groups_of(kMostViewSide, std::max(detector_.columns, detector_.rows));
  for (Picture* view : {&glimpse.raw, &glimpse.corrected})
    view->resize(groups_of(step, detector_.columns), groups_of(step, detector_.rows));
  size_t largest = glimpse.raw.values.size();
  if (drafts_) {
    const Volume& grid = scanner.volume;
    if (glimpse.scans_begun == 0) glimpse.aim = {grid.nx / 2, grid.ny / 2, grid.nz / 2};
    const VolumeRing ring = solver.unfinished().ring;
    glimpse.draft.axial.resize(ring.nx, ring.ny);
    glimpse.draft.coronal.resize(ring.nx, ring.slabs * ring.depth);
    glimpse.draft.sagittal.resize(ring.ny, ring.slabs * ring.depth);
    largest = std::max({largest, glimpse.draft.axial.values.size(), glimpse.draft.coronal.values.size(),
                        glimpse.draft.sagittal.values.size()});
  }
  scratch_ = backend.allocate<float>(largest, Memory::device, "the display");
}

void Tap::begin_scan() noexcept {
  std::ranges::fill(angles_deg_, kNotTold);
  lines_begun_ = lines_fetched_ = 0;
  densest_ = -1;
  changed_ = false;
  open_ = true;
  const std::lock_guard lock(glimpse_.mutex);
  ++glimpse_.scans_begun;
  glimpse_.totals = {};
}

void Tap::add(std::span<const View> views, std::span<const Frame> frames, const float* corrected, bool last) noexcept {
  add_lines(views, corrected);
  changed_ = true;
  if (glimpse_.view_wanted.exchange(false) || last)
    show_view(frames.back(), corrected + (views.size() - 1) * layout_.view_size());
}

void Tap::add_lines(std::span<const View> views, const float* corrected) noexcept {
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

/// With the lock held.
void Tap::fetch_lines() noexcept {
  Sinogram& sinogram = glimpse_.sinogram;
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

void Tap::keep_if_denser() noexcept {
  const std::lock_guard lock(glimpse_.mutex);
  fetch_lines();
  const Sinogram& sinogram = glimpse_.sinogram;
  double sum = 0;
  for (size_t line = 0; line < angles_deg_.size(); ++line) {
    const auto values = std::span(sinogram.lines.values).subspan(line * layout_.columns, layout_.columns);
    if (!std::isnan(angles_deg_[line])) sum += std::abs(std::reduce(values.begin(), values.end()));
  }
  if (!(sum > densest_)) return;
  densest_ = sum;
  std::ranges::copy(sinogram.lines.values, glimpse_.kept.lines.values.begin());
  std::ranges::copy(sinogram.angles_deg, glimpse_.kept.angles_deg.begin());
  glimpse_.kept.lines_begun = lines_begun_;
  ++glimpse_.kept_serial;
}

void Tap::fetch(const float* from, const Lattice& lattice, Picture& picture) noexcept {
  backend_.gather(from, lattice, scratch_);
  backend_.download(scratch_, picture.values);
}

void Tap::show_view(const Frame& frame, const float* corrected) noexcept {
  const std::lock_guard lock(glimpse_.mutex);
  Picture& raw = glimpse_.raw;
  const int step = glimpse_.pixel_step;
  with_pixels(frame.type, frame.pixels, [&](const auto* pixels) {
    float* value = raw.values.data();
    for (int row = 0; row < detector_.rows; row += step) {
      for (int column = 0; column < detector_.columns; column += step)
        *value++ = static_cast<float>(pixels[detector_.sent_index(row, column)]);
    }
  });
  const auto pixels = static_cast<size_t>(step);
  fetch(corrected, {{1, raw.rows, raw.columns}, {0, pixels * layout_.stride, pixels}}, glimpse_.corrected);
  glimpse_.view = frame.index;
  ++glimpse_.view_serial;
}

bool Tap::owes_progress() noexcept {
  if (!open_ || !glimpse_.progress_wanted) return false;
  const std::lock_guard lock(glimpse_.mutex);
  return changed_ || (drafts_ && lines_begun_ > 0 && glimpse_.aim != glimpse_.draft.aim);
}

void Tap::show_progress(const CorrectionTotals& totals) noexcept {
  glimpse_.progress_wanted = false;
  changed_ = false;
  const std::lock_guard lock(glimpse_.mutex);
  glimpse_.totals = totals;
  fetch_lines();
  ++glimpse_.progress_serial;
  if (drafts_) show_draft(solver_.unfinished());
}

/// With the lock held.
void Tap::show_draft(const UnfinishedVolume& volume) noexcept {
  const VolumeRing& ring = volume.ring;
  Glimpse::Draft& draft = glimpse_.draft;
  draft.aim = glimpse_.aim;
  const int64_t slice = volume.first_slice + draft.aim.slice;
  if (slice < 0 || slice >= int64_t{ring.slabs} * ring.depth) return;  // the table is far from the volume
  const auto across = static_cast<size_t>(ring.depth);
  const size_t down = across * ring.nx;
  fetch(ring.slice(slice), {{1, ring.ny, ring.nx}, {0, down, across}}, draft.axial);
  fetch(ring.voxels + draft.aim.y * down, {{ring.slabs, ring.depth, ring.nx}, {ring.slab_size(), 1, across}},
        draft.coronal);
  fetch(ring.voxels + draft.aim.x * across, {{ring.slabs, ring.depth, ring.ny}, {ring.slab_size(), 1, down}},
        draft.sagittal);
  draft.scan = glimpse_.scans_begun;
  draft.scale = volume.scale;
  draft.first_line = volume.first_slice;
  ++draft.serial;
}

void Tap::end_scan(const CorrectionTotals& totals) noexcept {
  open_ = false;
  if (lines_begun_ == 0) return;
  show_progress(totals);
  if (densest_ < 0) keep_if_denser();
}

}  // namespace tomoloop
