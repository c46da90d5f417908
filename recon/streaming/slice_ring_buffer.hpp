#pragma once

#include "recon/streaming/table_motion.hpp"

namespace tomoloop {

/// The slices that are being worked on, and their way out. The buffer goes beyond the published range at both ends, so
/// that no ray is cut short. Slice numbers here are the buffer's: see table_motion.hpp.
class SliceRingBuffer {
 public:
  SliceRingBuffer(const Scanner& scanner, Backend& backend, SliceOutlet& outlet, const TableMotion& table,
                  int64_t slices);

  [[nodiscard]] const SlabRingBuffer& volume() const noexcept { return volume_; }
  void begin_scan() noexcept;

  /// The lowest slice that the buffer still holds.
  [[nodiscard]] int64_t live_first() const noexcept { return retired_; }

  /// The slices that are still to be published, as far as is known.
  [[nodiscard]] SliceRange unpublished() const noexcept;

  /// Unless the scanner file says how many there are, the slices end with those that a table at `z` has left behind.
  void end_at(double z) noexcept;

  void count_lost_view(double z) noexcept;
  [[nodiscard]] SliceInfo describe(int64_t slice) const noexcept;

  /// Declares that no slice below `end` will change. Publishes those slices, and clears slabs for reuse.
  void settle_before(int64_t end) noexcept;

  /// As `Solver::repeat_slice`.
  bool repeat_last() noexcept;

  /// Publishes the remaining slices, and clears the buffer.
  void finish() noexcept;

  /// Shows a slice as it is now, if the sink wants a preview.
  void offer(int64_t slice) noexcept;

 private:
  /// A buffer in which the slab of `slice` holds the published voxels: not blobs, and without a margin.
  const SlabRingBuffer& as_voxels(int64_t slice) noexcept;
  void publish_before(int64_t end) noexcept;

  Scanner scanner_;
  Backend& backend_;
  SliceOutlet& outlet_;
  const TableMotion& table_;
  SlabRingBuffer volume_;
  SlabRingBuffer converted_;  ///< One slab of those, if it differs from the volume's.
  std::unique_ptr<Stencils> stencils_;
  std::vector<int64_t> lost_by_slice_;  ///< The lost views of each slice, as a ring buffer with the slots of `volume_`.

  int64_t limit_ = 0;  ///< The number of slices to publish, at most.
  int64_t views_lost_ = 0;
  int64_t published_ = 0;  ///< Without the repeated ones.
  int64_t repeated_ = 0;
  int64_t retired_ = 0;  ///< The slices below this one have been cleared for reuse.
};

}  // namespace tomoloop
