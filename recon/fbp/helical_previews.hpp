#pragma once

#include "recon/fbp/helical_fbp.hpp"
#include "recon/streaming/method.hpp"

namespace tomoloop {

/// Previews each slice of a helix once, by FBP, within a turn of the source passing it.
class HelicalPreviews {
 public:
  HelicalPreviews(const MethodContext& context, HelicalFbp& fbp);

  /// Whether the scanner file asks for previews, and FBP can make them.
  static bool are_made(const Scanner& scanner);

  /// How many past views' table positions it looks at.
  static int64_t table_views(const Scanner& scanner) { return std::llround(scanner.trajectory.views_per_turn()); }

  void begin_scan() noexcept { next_ = 0; }

  /// The first slice that may still be previewed.
  [[nodiscard]] int64_t next_slice() const noexcept { return next_; }

  /// Computes and shows the slices that can wait no longer. It changes nothing on which final slices depend.
  void show_overdue() noexcept;

  /// Shows slices that FBP has just put into the slice buffer, which saves computing them again.
  void show_filled(SliceRange filled) noexcept;

 private:
  /// One past the last slice that the source had passed so many turns ago.
  [[nodiscard]] int64_t slices_passed(double turns_ago) const noexcept;
  void show(SliceRange slices, const SlabRingBuffer& volume, int64_t first_in_volume) noexcept;

  Backend& backend_;
  const TableMotion& table_;
  const SliceRingBuffer& slices_;
  SliceOutlet& outlet_;
  HelicalFbp& fbp_;
  double views_per_turn_;
  SlabRingBuffer slab_;
  int64_t next_ = 0;
};

}  // namespace tomoloop
