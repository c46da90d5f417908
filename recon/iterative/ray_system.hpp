#pragma once

#include <memory>

#include "recon/streaming/view_ring_buffer.hpp"

namespace tomoloop {

/// The measured rays of a view buffer with their projector pair: that of the upright orbit, or the general one.
class RaySystem {
 public:
  /// A view of the buffer, and the place of its residuals.
  struct Member {
    const ViewRingBuffer::Entry* entry;
    size_t place;
  };

  virtual ~RaySystem() = default;

  virtual void begin_scan() noexcept = 0;

  /// For statistical weights.
  virtual void set_flat_field(const FlatField& field) noexcept = 0;

  /// Those of `slices` that the views' rays meet, or more.
  [[nodiscard]] virtual SliceRange met_by(std::span<const Member> views, SliceRange slices) noexcept = 0;

  /// Projects the slices, and keeps the views' weighted residuals.
  virtual void find_residuals(std::span<const Member> views, const SlabRingBuffer& volume, SliceRange slices,
                              int pass) noexcept = 0;

  /// As `ProjectorPair::update`, with the residuals that are kept.
  virtual void update(std::span<const Member> views, const Step& step, const SlabRingBuffer& volume,
                      SliceRange slices) noexcept = 0;

  [[nodiscard]] virtual ResidualNorms norms(int pass) noexcept = 0;
};

/// It has room for the residuals of so many `places`. The buffer must outlive it.
std::unique_ptr<RaySystem> make_ray_system(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views,
                                           const ProjectorLoad& load, size_t places);

}  // namespace tomoloop
