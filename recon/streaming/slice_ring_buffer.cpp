#include "recon/streaming/slice_ring_buffer.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/poses/free_poses.hpp"

namespace tomoloop {

SliceRingBuffer::SliceRingBuffer(const Scanner& scanner, Backend& backend, SliceOutlet& outlet,
                                 const TableMotion& table, int64_t slices)
    : scanner_(without_margin(scanner)), backend_(backend), outlet_(outlet), table_(table) {
  const Volume& grid = scanner.volume;
  volume_ = backend.allocate_volume({nullptr, grid.nx, grid.ny, kLanes, bounded(slices) / kLanes},
                                    fmt::format("the volume of {} x {} x {} voxels", grid.nx, grid.ny, slices));
  if (scanner.recon.projector == Projector::blob) {
    converted_ = backend.allocate_volume({nullptr, grid.nx, grid.ny, kLanes, 1}, "the blobs as voxels");
    stencils_ = backend.make_stencils(plan_stencils(scanner));
  }
  if (grid.margin_x > 0 || grid.margin_y > 0) {
    converted_ = backend.allocate_volume({nullptr, scanner_.volume.nx, scanner_.volume.ny, kLanes, 1},
                                         "the volume without its margin");
  }
  lost_by_slice_.resize(static_cast<size_t>(volume_.slabs) * kLanes);
}

void SliceRingBuffer::begin_scan() noexcept {
  std::ranges::fill(lost_by_slice_, 0);
  const Volume& grid = scanner_.volume;
  limit_ = grid.nz > 0 ? std::min(grid.nz, grid.part.end) : grid.part.end;
  published_ = grid.part.first;
  views_lost_ = retired_ = repeated_ = 0;
}

SliceRange SliceRingBuffer::unpublished() const noexcept {
  return {table_.first_slice() + published_, table_.first_slice() + std::max(published_, limit_)};
}

void SliceRingBuffer::end_at(double z) noexcept {
  if (scanner_.volume.nz > 0) return;
  const double travel_mm = (z - static_cast<double>(table_.first_slice())) * scanner_.volume.slice_mm;
  limit_ = std::min(limit_, covered_slices(scanner_, 0, scanner_.trajectory.slice_direction() * travel_mm));
}

void SliceRingBuffer::count_lost_view(double z) noexcept {
  ++views_lost_;
  const SliceRange slices = table_.plan().touched(z);
  for (int64_t k = std::max(slices.first, retired_); k < slices.end; ++k) ++lost_by_slice_[k % lost_by_slice_.size()];
}

SliceInfo SliceRingBuffer::describe(int64_t slice) const noexcept {
  const int64_t index = slice - table_.first_slice() + repeated_;
  const double along_mm = scanner_.trajectory.slice_direction() * static_cast<double>(index) * scanner_.volume.slice_mm;
  const bool live = slice >= retired_ && slice < retired_ + std::ssize(lost_by_slice_);
  return {false, index - scanner_.volume.part.first, table_.first_slice_mm() + along_mm,
          live ? lost_by_slice_[slice % lost_by_slice_.size()] : views_lost_};
}

const SlabRingBuffer& SliceRingBuffer::as_voxels(int64_t slice) noexcept {
  if (converted_.voxels == nullptr) return volume_;
  if (stencils_) {
    stencils_->blobs_to_voxels(volume_, slice, converted_.voxels);
  } else {
    const size_t line = static_cast<size_t>(volume_.nx) * kLanes;
    const size_t margin =
        (volume_.ny - converted_.ny) / 2 * line + static_cast<size_t>(volume_.nx - converted_.nx) / 2 * kLanes;
    backend_.gather(volume_.slab(slice) + margin, {{1, converted_.ny, converted_.nx * kLanes}, {0, line, 1}},
                    converted_.voxels);
  }
  return converted_;
}

void SliceRingBuffer::publish_before(int64_t end) noexcept {
  end = std::min(end, unpublished().end);
  for (int64_t first = unpublished().first; first < end; first = unpublished().first) {
    if (first >= 0 && first < retired_ + std::ssize(lost_by_slice_)) {
      const SliceRange slices{first, std::min(end, round_up<int64_t>(first + 1, kLanes))};
      outlet_.publish(as_voxels(first), slices, 1, [&](int64_t slice) { return describe(slice); });
      published_ += slices.count();
    } else {  // asked for, but outside all that the scan has touched
      outlet_.publish_empty(describe(first));
      ++published_;
    }
  }
}

void SliceRingBuffer::settle_before(int64_t end) noexcept {
  // A blob reaches into the slices on both sides, and a penalty looks at them.
  if (stencils_) --end;
  publish_before(end);
  for (; retired_ + kLanes < end; retired_ += kLanes) {
    backend_.clear(volume_.slice(retired_), volume_.slab_size());
    std::fill_n(&lost_by_slice_[retired_ % lost_by_slice_.size()], kLanes, 0);
  }
}

bool SliceRingBuffer::repeat_last() noexcept {
  const int64_t last = unpublished().first - 1;
  if (published_ == 0 || published_ >= limit_ || last < retired_) return false;
  ++repeated_;
  --limit_;
  outlet_.publish(as_voxels(last), {last, last + 1}, 1, [&](int64_t slice) {
    SliceInfo info = describe(slice);
    info.repeated = true;
    return info;
  });
  return true;
}

void SliceRingBuffer::finish() noexcept {
  publish_before(unpublished().end);
  backend_.clear(volume_.voxels, volume_.size());
}

void SliceRingBuffer::offer(int64_t slice) noexcept {
  if (outlet_.begin_preview(PreviewKind::repeated))
    outlet_.publish_preview(as_voxels(slice), slice, 1, describe(slice));
}

}  // namespace tomoloop
