#pragma once

// Resampling by a Sinc. A thread has one pixel or cell.
#include "recon/cuda/thread.hpp"
#include "recon/kernels/posed/face.hpp"

namespace tomoloop::cuda {

struct SincImage {
  const float* pixels;
  int columns;
  int rows;
  int stride;

  /// A position, as the pixel below it and the way on from there.
  struct Place {
    int below;
    float phase;

    TOMOLOOP_BODY Place(float position, int count, int reach) {
      const float raised = limit(position, -reach, count + reach) + reach;
      below = static_cast<int>(raised) - reach;
      phase = limit(raised - floorf(raised), Sinc::kLeastPhase, 1 - Sinc::kLeastPhase);
    }

    [[nodiscard]] TOMOLOOP_BODY int pixel(int tap, int count) const {
      return std::min(std::max(below + tap, 0), count - 1);
    }
  };

  /// The weights along the row stay in registers, so there are `kTaps` of them whatever the reach.
  template <int kTaps>
  [[nodiscard]] TOMOLOOP_BODY float at(float column, float row, int reach) const {
    const Place across(column, columns, reach);
    const Place down(row, rows, reach);
    float weights[kTaps];
    float across_sum = 0;
    TOMOLOOP_UNROLL
    for (int n = 0; n < kTaps; ++n) across_sum += weights[n] = Sinc::weight(across.phase, n + 1 - kTaps / 2, reach);
    float total = 0;
    float down_sum = 0;
    TOMOLOOP_FOR (int tap = 1 - reach; tap <= reach; ++tap) {
      const float* line = pixels + static_cast<size_t>(down.pixel(tap, rows)) * stride;
      float sum = 0;
      TOMOLOOP_UNROLL
      for (int n = 0; n < kTaps; ++n) sum += weights[n] * read(line + across.pixel(n + 1 - kTaps / 2, columns));
      const float weight = Sinc::weight(down.phase, tap, reach);
      total += weight * sum;
      down_sum += weight;
    }
    return total / (across_sum * down_sum);
  }
};

struct WarpView {
  static constexpr Index kBlock = {32, 8};

  SincImage from;
  Warp warp;
  float* to;

  [[nodiscard]] constexpr Index threads() const { return {from.columns, from.rows}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const auto source = warp.source_of(thread.x, thread.y);
    store(to + static_cast<size_t>(thread.y) * from.stride + thread.x,
          from.at<2 * Sinc::kMaxReach>(source.column, source.row, warp.reach));
  }
};

struct ReadFiltered {
  static constexpr Index kBlock = {32, 8};

  Face face;
  FilteredImage filtered;
  float* images;

  [[nodiscard]] constexpr Index threads() const { return {face.cells.across.count, face.cells.along.count}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const auto [column, row, weight] = filtered.reading(face, thread.x, thread.y);
    float value = 0;
    TOMOLOOP_IF (weight > 0) {
      const SincImage view{face.view, filtered.columns, filtered.rows, filtered.stride};
      value = weight * view.at<2 * FilteredImage::kReach>(column, row, FilteredImage::kReach);
    }
    store(images + face.cells.offset + static_cast<size_t>(thread.y) * face.cells.stride() + thread.x, value);
  }
};

}  // namespace tomoloop::cuda
