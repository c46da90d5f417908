#include "recon/correction/stripes.hpp"

#include <algorithm>
#include <array>

namespace tomoloop {
namespace {

constexpr std::string_view kStripePurpose = "ring removal";

std::span<float> on_the_host(Backend& backend, size_t count) {
  return {backend.allocate<float>(count, Memory::host, kStripePurpose), count};
}

using PixelRun = std::array<float, kLanes>;

/// One step of an insertion sort without branches, of neighbouring pixels together. `sorted` has `count` runs so far.
void insert_sorted(const float* pixels, int count, PixelRun* sorted) noexcept {
  PixelRun values = {};
  std::copy_n(pixels, kLanes, values.begin());
  for (int k = 0; k < count; ++k) {
    for (int lane = 0; lane < kLanes; ++lane) {
      const float value = values[lane];
      const float held = sorted[k][lane];
      sorted[k][lane] = value < held ? value : held;
      values[lane] = value > held ? value : held;
    }
  }
  sorted[count] = values;
}

}  // namespace

StripePattern::StripePattern(const Scanner& scanner, Backend& backend, ImageKernels& kernels)
    : layout_(scanner.detector),
      axis_column_(scanner.detector.axis_column),
      filter_(scanner.correction.rings.filter()),
      test_{scanner.correction.rings.radius, scanner.correction.rings.limit},
      block_views_(groups_of<int64_t>(kBlocks, scanner.correction.rings.views)),
      backend_(backend),
      kernels_(kernels),
      sums_(backend.allocate<float>(layout_.view_size(), Memory::device, kStripePurpose)),
      pattern_(backend.allocate<float>(layout_.view_size(), Memory::device, kStripePurpose)),
      blocks_(on_the_host(backend, kBlocks * layout_.view_size())),
      staged_(on_the_host(backend, layout_.view_size())),
      scratch_(layout_.columns) {}

void StripePattern::begin_scan() noexcept {
  backend_.clear(sums_, layout_.view_size());
  blocks_closed_ = in_block_ = 0;
  stale_ = true;
}

void StripePattern::add(const float* views, float* copy, size_t count) noexcept {
  const size_t size = layout_.view_size();
  kernels_.filter(copy, {layout_, count}, filter_, Along::rows);
  // A median of noise keeps steps, which would stay as rings.
  if (filter_.kind == FilterKind::median)
    kernels_.filter(copy, {layout_, count}, LineFilter({FilterKind::box, 2}), Along::rows);
  for (size_t first = 0; first < count;) {
    const size_t part = std::min<size_t>(count - first, block_views_ - in_block_);
    kernels_.add_stripes(views + first * size, copy + first * size, {layout_, part}, test_, sums_);
    first += part;
    in_block_ += static_cast<int64_t>(part);
    if (in_block_ == block_views_) close_block();
  }
}

void StripePattern::close_block() noexcept {
  const std::span block = blocks_.subspan(blocks_closed_++ % kBlocks * layout_.view_size(), layout_.view_size());
  backend_.download(sums_, block);
  backend_.clear(sums_, layout_.view_size());
  for (float& sum : block) sum /= static_cast<float>(in_block_);
  in_block_ = 0;
  stale_ = true;
}

const float* StripePattern::pattern(bool all) noexcept {
  if (in_block_ > 0 && (blocks_closed_ == 0 || (all && 2 * in_block_ > block_views_))) close_block();
  if (!stale_) return pattern_;
  stale_ = false;
  const auto count = static_cast<int>(std::min<int64_t>(blocks_closed_, kBlocks));
  const int trimmed = (count + 1) / 8;
  for (int row = 0; row < layout_.rows; ++row) {
    const size_t first = static_cast<size_t>(row) * layout_.stride;
    for (size_t at = first; at < first + layout_.columns; at += kLanes) {
      std::array<PixelRun, kBlocks> means = {};
      for (int n = 0; n < count; ++n) insert_sorted(&blocks_[n * layout_.view_size() + at], n, means.data());
      for (size_t lane = 0; lane < std::min<size_t>(kLanes, first + layout_.columns - at); ++lane) {
        float sum = 0;
        for (int n = trimmed; n < count - trimmed; ++n) sum += means[n][lane];
        staged_[at + lane] = sum / static_cast<float>(count - 2 * trimmed);
      }
    }
    spare_centred_features(staged_.subspan(first, layout_.columns), axis_column_, scratch_);
  }
  backend_.upload(staged_, pattern_);
  return pattern_;
}

void spare_centred_features(std::span<float> stripes, double axis_column, std::span<float> scratch) noexcept {
  constexpr float kStrong = 6;  // times the median stripe, or four standard deviations
  const auto columns = static_cast<int>(stripes.size());
  std::ranges::transform(stripes, scratch.begin(), [](float value) { return std::abs(value); });
  std::ranges::nth_element(scratch, scratch.begin() + columns / 2);
  const float strong = kStrong * scratch[columns / 2];
  std::ranges::copy(stripes, scratch.begin());
  for (int column = 0; column < columns; ++column) {
    if (std::abs(scratch[column]) <= strong) continue;
    const auto mirror = static_cast<int>(std::lround(2 * axis_column - column));
    for (int n = std::max(mirror - 1, 0); n <= std::min(mirror + 1, columns - 1); ++n) {
      if (scratch[n] / scratch[column] > 0.4F) stripes[column] = 0;
    }
  }
}

}  // namespace tomoloop
