#pragma once

#include "recon/fbp/rebinning.hpp"

namespace tomoloop {

/// Weighted FBP of a helix (Stierstorfer et al. 2004). Views are rebinned to parallel and filtered as they arrive, and
/// a few are kept of each direction. Slices can be made from them at any time: a voxel takes from each direction the
/// weighted mean of the views that see it, or if none does, of their nearest rows.
class HelicalFbp {
 public:
  /// With `is_final`, it keeps every view that sees a slice. A start or a preview makes do with four of each direction.
  HelicalFbp(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, int batch, bool is_final);

  /// The number of slices that are best made at a time: a power of 2, up to a slab.
  static int piece_slices(const Scanner& scanner);

  /// When the table is this many slices past a slice, no later view sees that slice.
  static double lag_slices(const Scanner& scanner);

  void begin_scan() noexcept;
  void note(const ViewRingBuffer::Entry& view) noexcept { rebinning_.note(view); }

  /// Rebins as far as the noted views allow. Their pixels must have been flushed. Slices below `first_wanted` will not
  /// be asked for.
  void catch_up(int64_t first_wanted) noexcept;

  /// Adds the scan's slices from `first` on to the slices `to` of `volume`, which lie in one slab.
  void reconstruct(int64_t first, const SlabRingBuffer& volume, SliceRange to) noexcept;

  /// True if the gantry has turned too slowly for the rebinning to follow.
  [[nodiscard]] bool off_plan() const noexcept { return rebinning_.pace() < 0.5; }

 private:
  struct Held {
    int64_t number = 0;
    double z = 0;
    float* filtered = nullptr;
  };

  HelicalFbp(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, int batch, bool is_final,
             const HelixPlan& plan);
  float* hold(Rebinning::Made made, int64_t first_wanted) noexcept;
  void choose(std::span<const Held> held, Interval slices, double origin) noexcept;

  const ViewRingBuffer& views_;
  int directions_;
  int depth_;          ///< The number of views held for each direction.
  Interval sight_;     ///< The slices that a view can see, counted from its z.
  double middle_ = 0;  ///< The offset from a view's z to the slice that its middle row sees on the axis.
  double skew_ = 0;    ///< How far `middle_` can differ off the axis.
  double rise_ = 0;    ///< The maximum height of a ray's source above or below its view's z.
  size_t recipe_size_;
  float* filtered_;
  Rebinning rebinning_;
  std::unique_ptr<Rebinner> rebinner_;
  std::unique_ptr<HelixBackprojector> backprojector_;
  std::vector<Held> held_;  ///< [direction][depth], by rising z.
  std::vector<int> counts_;
  std::vector<float> recipes_;
  std::vector<float*> destinations_;
  std::vector<ParallelView> chosen_;
};

}  // namespace tomoloop
