#include "recon/correction/stripe_sorter.hpp"

#include <algorithm>

#include "recon/correction/stripes.hpp"

namespace tomoloop {

StripeSorter::StripeSorter(const Scanner& scanner, Backend& backend, ImageKernels& kernels)
    : layout_(scanner.detector),
      rings_(scanner.correction.rings),
      axis_column_(scanner.detector.axis_column),
      backend_(backend),
      kernels_(kernels),
      size_(scanner.trajectory.views * layout_.columns),
      on_device_(backend.allocate<float>(size_, Memory::device, "ring removal")),
      sinogram_(backend.allocate<float>(size_, Memory::host, "ring removal")),
      smooth_(backend.allocate<float>(size_, Memory::host, "ring removal")),
      ranks_(backend.allocate<Ranked>(size_, Memory::host, "ring removal")),
      means_(layout_.columns),
      scratch_(layout_.columns) {}

void StripeSorter::remove(float* views, int count) noexcept {
  const auto columns = static_cast<size_t>(layout_.columns);
  for (int row = 0; row < layout_.rows; ++row, views += layout_.stride) {
    backend_.gather(views, {{1, count, layout_.columns}, {0, layout_.view_size(), 1}}, on_device_);
    backend_.download(on_device_, {sinogram_, count * columns});
    sort_and_smooth(count);
    correct(count);
    for (int view = 0; view < count; ++view)
      backend_.upload({sinogram_ + view * columns, columns}, views + view * layout_.view_size());
  }
}

void StripeSorter::sort_and_smooth(int views) noexcept {
  const auto columns = static_cast<size_t>(layout_.columns);
  for (size_t column = 0; column < columns; ++column) {
    const std::span ranks(ranks_ + column * views, views);
    for (int view = 0; view < views; ++view) ranks[view] = {sinogram_[view * columns + column], view};
    std::ranges::sort(ranks,
                      [](Ranked a, Ranked b) { return a.value < b.value || (a.value == b.value && a.view < b.view); });
    for (int rank = 0; rank < views; ++rank) smooth_[rank * columns + column] = ranks[rank].value;
  }
  backend_.upload({smooth_, views * columns}, on_device_);
  for (const ImageFilter& filter : {rings_.filter(), ImageFilter{FilterKind::box, 1}})
    kernels_.filter(on_device_, {layout_.columns, views, layout_.columns}, LineFilter(filter), Along::rows);
  backend_.download(on_device_, {smooth_, views * columns});
}

void StripeSorter::correct(int views) noexcept {
  const StripeTest test{rings_.radius, rings_.limit};
  const auto columns = static_cast<size_t>(layout_.columns);
  // The highest ranks hold what is thin and runs along the beam, so only small changes are made there.
  const int highest = views * 85 / 100;
  for (int column = 0; column < layout_.columns; ++column) {
    means_[column] = 0;
    for (int rank = 0; rank < views; ++rank) {
      const float* smooth = smooth_ + rank * columns;
      float& stripe = ranks_[static_cast<size_t>(column) * views + rank].value;
      stripe -= smooth[column];
      if (!test.is_straight(smooth, column, layout_.columns) || (rank > highest && !test.is_small(stripe))) stripe = 0;
      means_[column] += stripe;
    }
  }
  spare_centred_features(means_, axis_column_, scratch_);
  for (size_t column = 0; column < columns; ++column) {
    if (means_[column] == 0) continue;
    for (const Ranked& stripe : std::span(ranks_ + column * views, views))
      sinogram_[stripe.view * columns + column] -= stripe.value;
  }
}

}  // namespace tomoloop
