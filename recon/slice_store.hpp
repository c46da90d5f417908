#pragma once

#include "recon/streaming/sinks.hpp"

namespace tomoloop {

/// A sink for a reconstructor without an engine. It keeps `capacity` slices, and then writes over the oldest.
class SliceStore final : public SliceSink {
 public:
  SliceStore(const Scanner& scanner, Backend& backend, size_t capacity)
      : backend_(backend),
        size_(scanner.volume.slice_voxels()),
        capacity_(capacity),
        room_(backend.allocate<float>(capacity * size_, Memory::host, "the slices of a trial")) {}

  float* take_slice() noexcept override { return room_ + taken_++ % capacity_ * size_; }
  void publish(float* /*pixels*/, const SliceInfo& info) noexcept override { backend_.await_slices(info.fence); }

  [[nodiscard]] std::span<const float> voxels() const { return {room_, size_ * std::min(taken_, capacity_)}; }

 private:
  Backend& backend_;
  size_t size_;
  size_t capacity_;
  float* room_;
  size_t taken_ = 0;
};

}  // namespace tomoloop
