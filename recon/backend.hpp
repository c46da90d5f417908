#pragma once

#include <memory>
#include <string>

#include "recon/operators.hpp"

namespace tomoloop {

enum class Memory {
  host,    ///< For frames and slices on their way in and out; pinned where there is a GPU.
  device,  ///< For kernels alone.
};

/// Where the arithmetic is done. Solvers are written once against this, and touch device memory only through it.
/// What is not noexcept belongs to start-up.
class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string_view name() const noexcept = 0;
  [[nodiscard]] virtual std::string description() const = 0;

  /// Zeroed and aligned memory that lives as long as the back end. Throws InputError, naming `purpose`, when the
  /// total passes what the machine has.
  template <class T>
  T* allocate(size_t count, Memory memory, std::string_view purpose) {
    return static_cast<T*>(allocate_bytes(count * sizeof(T), memory, purpose));
  }
  [[nodiscard]] virtual size_t allocated_bytes() const noexcept = 0;

  /// Makes all that was allocated resident, so that no page fault falls into a scan.
  virtual void commit() = 0;

  /// Each takes at most `batch` views in a call.
  virtual std::unique_ptr<Corrector> make_corrector(const Scanner& scanner, int batch) = 0;
  virtual std::unique_ptr<RampFilter> make_filter(const FilterPlan& plan, int batch) = 0;
  virtual std::unique_ptr<Backprojector> make_backprojector(const KernelGeometry& geometry,
                                                            const FilteredLayout& layout, int batch) = 0;
  virtual std::unique_ptr<ProjectorPair> make_projector(const ProjectorPlan& plan) = 0;

  virtual void upload(std::span<const float> from, float* to) noexcept = 0;
  virtual void download(const float* from, std::span<float> to) noexcept = 0;
  virtual void clear(float* floats, size_t count) noexcept = 0;

  /// Copies slices of one slab, from `first` on and times `scale`, to host memory as [y][x].
  virtual void read_slices(const VolumeRing& volume, int64_t first, float scale,
                           std::span<float* const> slices) noexcept = 0;

 private:
  virtual void* allocate_bytes(size_t bytes, Memory memory, std::string_view purpose) = 0;
};

}  // namespace tomoloop
