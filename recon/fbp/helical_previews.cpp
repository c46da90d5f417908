#include "recon/fbp/helical_previews.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

/// A slice is overdue this many turns after the source has passed it.
constexpr double kOverdueTurns = 0.88;

/// A slice has been seen from all sides this many turns after the source has passed it, and may then be previewed.
constexpr double kSeenTurns = 0.35;

}  // namespace

HelicalPreviews::HelicalPreviews(const MethodContext& context, HelicalFbp& fbp)
    : backend_(context.backend),
      table_(context.table),
      slices_(context.slices),
      outlet_(context.outlet),
      fbp_(fbp),
      views_per_turn_(context.scanner.trajectory.views_per_turn()),
      slab_(backend_.allocate_volume({nullptr, context.scanner.volume.nx, context.scanner.volume.ny, kLanes, 1},
                                     "previews")) {}

bool HelicalPreviews::are_made(const Scanner& scanner) {
  return scanner.trajectory.helical() && scanner.recon.preview && obstacle_to_fbp(scanner).empty();
}

void HelicalPreviews::show_overdue() noexcept {
  next_ = std::max(next_, slices_.unpublished().first);
  if (!outlet_.wants_previews() || next_ >= std::min(slices_passed(kOverdueTurns), slices_.unpublished().end)) return;
  const SliceRange slices{next_, std::min(slices_passed(kSeenTurns), next_ + kLanes)};
  if (outlet_.sheds_previews(slices.count())) {
    next_ = slices.end;
    return;
  }
  backend_.clear(slab_.voxels, slab_.size());
  fbp_.reconstruct(slices.first, slab_, {0, slices.count()});
  show(slices, slab_, 0);
}

void HelicalPreviews::show_filled(SliceRange filled) noexcept {
  if (next_ >= filled.first) show({next_, std::min(filled.end, slices_passed(kSeenTurns))}, slices_.volume(), next_);
}

int64_t HelicalPreviews::slices_passed(double turns_ago) const noexcept {
  const int64_t view = table_.views_passed() - std::llround(turns_ago * views_per_turn_);
  return view > 0 ? static_cast<int64_t>(table_.reached(view)) + 1 : 0;
}

void HelicalPreviews::show(SliceRange slices, const SlabRingBuffer& volume, int64_t first_in_volume) noexcept {
  const SliceRange wanted = slices_.unpublished();
  for (int64_t slice = std::max(slices.first, wanted.first); slice < std::min(slices.end, wanted.end); ++slice) {
    if (outlet_.begin_preview(PreviewKind::single))
      outlet_.publish_preview(volume, first_in_volume + slice - slices.first, 1, slices_.describe(slice));
  }
  next_ = std::max(next_, slices.end);
}

}  // namespace tomoloop
