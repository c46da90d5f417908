#pragma once

#include <array>

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// A projection that arrived, with its pose filled in.
struct View {
  int64_t index = 0;
  Pose pose;
};

struct SliceInfo {
  bool preview = false;
  int64_t index = 0;
  double z_mm = 0;
  int64_t views_missing = 0;  ///< Of those that would have seen it.
  Fence fence = 0;            ///< To await before its pixels are read.
};

/// Where slices go. It lends host memory for them.
class SliceSink {
 public:
  virtual ~SliceSink() = default;

  /// Waits for room. A solver holds at most `kLanes` slices at once.
  virtual float* take_slice() noexcept = 0;

  /// Whether it ever takes previews. That does not change.
  [[nodiscard]] virtual bool wants_previews() const noexcept { return false; }

  /// Room for a preview, or null; neither waits. The first is for a picture that is renewed over and over, and is
  /// granted a few times a second. The second is for a slice that is previewed only once.
  virtual float* take_preview() noexcept { return nullptr; }
  virtual float* take_spare_slice() noexcept { return nullptr; }

  /// Whether so many previews that are due should not even be made, as the loop is falling behind.
  virtual bool sheds_previews(int64_t /*count*/) noexcept { return false; }

  /// As `Backend::read_slices`.
  virtual Fence read(Backend& backend, const SlabRingBuffer& volume, int64_t first, float scale,
                     std::span<float* const> slices) noexcept {
    return backend.read_slices(volume, first, scale, slices);
  }

  virtual void publish(float* pixels, const SliceInfo& info) noexcept = 0;
};

struct SolverReport {
  static constexpr int kMaxPasses = 1000;

  bool angles_off_plan = false;  ///< The views' own angles cover another range than the planned one.
  int passes = 0;
  std::array<ResidualNorms, kMaxPasses> norms = {};
};

/// A circular scan's sum of the views so far, which `scale` brings to the grey level of a whole scan.
struct UnfinishedVolume {
  SlabRingBuffer buffer;
  int64_t first_slice = 0;  ///< In the ring.
  float scale = 1;
};

/// Turns corrected views into slices. What it does depends on the views alone, but for previews.
class Solver {
 public:
  virtual ~Solver() = default;

  virtual void begin_scan() noexcept = 0;

  /// That of the views from here on.
  virtual void set_flat_field(const FlatField& /*field*/) noexcept {}

  /// `corrected` holds `views`, whose numbers rise. `next` is the view after them, or null after the last.
  virtual void add(std::span<const View> views, const float* corrected, const View* next, SliceSink& sink) noexcept = 0;

  [[nodiscard]] virtual UnfinishedVolume unfinished() const noexcept = 0;
  [[nodiscard]] virtual int64_t views_off_course() const noexcept { return 0; }

  /// Publishes the remaining slices. It is called only for a scan that had views.
  virtual SolverReport finish(int64_t views_expected, SliceSink& sink) noexcept = 0;
};

/// Publishes `slices` of the ring, times `scale`. `describe` gives the SliceInfo for a slice's number in the ring.
template <class Describe>
void publish_slices(Backend& backend, const SlabRingBuffer& volume, SliceRange slices, float scale, SliceSink& sink,
                    Describe describe) noexcept {
  for (int64_t first = slices.first; first < slices.end;) {
    const auto count = static_cast<size_t>(std::min(slices.end - first, volume.depth - first % volume.depth));
    std::array<float*, kLanes> pixels = {};
    for (size_t n = 0; n < count; ++n) pixels[n] = sink.take_slice();
    const Fence fence = sink.read(backend, volume, first, scale, {pixels.data(), count});
    for (size_t n = 0; n < count; ++n) {
      SliceInfo info = describe(first++);
      info.fence = fence;
      sink.publish(pixels[n], info);
    }
  }
}

/// Publishes one slice as a preview, in room that the sink has lent.
inline void publish_preview(Backend& backend, const SlabRingBuffer& volume, int64_t slice, float scale, float* pixels,
                            SliceSink& sink, SliceInfo info) noexcept {
  info.fence = sink.read(backend, volume, slice, scale, {&pixels, 1});
  info.preview = true;
  sink.publish(pixels, info);
}

}  // namespace tomoloop
