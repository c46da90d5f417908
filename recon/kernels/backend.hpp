#pragma once

#include <memory>
#include <string>

#include "recon/kernels/operators.hpp"

namespace tomoloop {

enum class Memory {
  host,    ///< For frames and slices on their way in and out; pinned where there is a GPU.
  device,  ///< For kernels alone.
};

// posed/ has these, for the few files that need their insides.
struct PosedPlan;
class FaceKernels;
class Warper;

/// Stands for a copy of slices to host memory that may still be under way. 0 stands for none.
using Fence = uint64_t;

/// Where the arithmetic is done. Solvers are written once against this, and touch device memory only through it.
/// What is not noexcept belongs to start-up.
class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string_view name() const noexcept = 0;
  [[nodiscard]] virtual std::string description() const = 0;

  /// Why the device has failed; empty if it has not. A failure is permanent. Thread-safe.
  [[nodiscard]] virtual std::string_view error() const noexcept { return {}; }

  /// Lets kernels return without their results from now on, which ends a scan that nobody wants. Thread-safe.
  virtual void abandon() noexcept {}

  /// Zeroed and aligned memory that lives as long as the back end. Throws InputError, naming `purpose`, when the
  /// total passes what the machine has.
  template <class T>
  T* allocate(size_t count, Memory memory, std::string_view purpose) {
    return static_cast<T*>(allocate_bytes(count * sizeof(T), memory, purpose));
  }

  /// Allocates the voxels of a slab buffer, and the room for reading its slices.
  SlabRingBuffer allocate_volume(SlabRingBuffer volume, std::string_view purpose) {
    volume.voxels = allocate<float>(volume.size(), Memory::device, purpose);
    prepare_reading(volume);
    return volume;
  }
  [[nodiscard]] virtual size_t allocated_bytes() const noexcept = 0;

  /// Makes all that was allocated resident, so that no page fault falls into a scan.
  virtual void commit() = 0;

  /// Each of the next six kernels takes at most `batch` views in a call.
  virtual std::unique_ptr<Corrector> make_corrector(const Scanner& scanner, int batch) = 0;
  virtual std::unique_ptr<RampFilter> make_filter(const FilterPlan& plan, int batch) = 0;
  virtual std::unique_ptr<Backprojector> make_backprojector(const BackprojectorPlan& plan, int batch) = 0;
  virtual std::unique_ptr<Gridder> make_gridder(const GriddingPlan& plan, int batch) = 0;
  virtual std::unique_ptr<Rebinner> make_rebinner(const RebinPlan& plan, int batch) = 0;
  virtual std::unique_ptr<Shearer> make_shearer(const ShearingPlan& plan, int batch) = 0;

  /// Kernels for stacks that are no wider, taller or larger than `largest`.
  virtual std::unique_ptr<ImageKernels> make_image_kernels(const ImageStack& largest) = 0;

  virtual std::unique_ptr<ViewTransposer> make_transposer(const MeasuredPlan& plan) = 0;
  virtual std::unique_ptr<HelixBackprojector> make_helix_backprojector(const HelixGeometry& helix) = 0;
  virtual std::unique_ptr<ProjectorPair> make_projector(const ProjectorPlan& plan) = 0;
  virtual std::unique_ptr<RowBinner> make_row_binner(const BinningPlan& plan) = 0;
  virtual std::unique_ptr<ShearedPair> make_sheared_pair(const ShearedPlan& plan) = 0;
  virtual std::unique_ptr<Residuals> make_residuals(const ProjectorPlan& plan) = 0;
  virtual std::unique_ptr<Stencils> make_stencils(const StencilPlan& plan) = 0;
  virtual std::unique_ptr<FaceKernels> make_face_kernels(const PosedPlan& plan) = 0;
  virtual std::unique_ptr<Warper> make_warper(const ViewLayout& layout) = 0;

  virtual void upload(std::span<const float> from, float* to) noexcept = 0;
  virtual void download(const float* from, std::span<float> to) noexcept = 0;
  virtual void clear(float* floats, size_t count) noexcept = 0;

  /// Packs a strided box of floats densely, within device memory.
  virtual void gather(const float* from, const StridedBox& box, float* to) noexcept = 0;

  /// Starts to copy slices of one slab, from `first` on and times `scale`, to the back end's host memory as [y][x].
  virtual Fence read_slices(const SlabRingBuffer& volume, int64_t first, float scale,
                            std::span<float* const> slices) noexcept = 0;

  /// Waits until the slices of a fence are in host memory. Returns false if the device failed first. Only one thread
  /// may call it, which may be another than the computing one.
  virtual bool await_slices(Fence /*fence*/) noexcept { return true; }

 private:
  virtual void prepare_reading(const SlabRingBuffer& /*volume*/) {}
  virtual void* allocate_bytes(size_t bytes, Memory memory, std::string_view purpose) = 0;
};

}  // namespace tomoloop
