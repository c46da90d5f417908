#pragma once

#include "recon/cuda/device.hpp"
#include "recon/kernels/backend.hpp"
#include "recon/kernels/memory_budget.hpp"

namespace tomoloop::cuda {

/// What the CUDA back end's operators run on: a device, and the accounts of its memory.
class Gpu {
 public:
  explicit Gpu(std::unique_ptr<Device> device);

  [[nodiscard]] Device& device() const noexcept { return *device_; }
  [[nodiscard]] const DeviceInfo& info() const noexcept { return info_; }
  [[nodiscard]] size_t bytes() const noexcept { return on_device_.taken() + on_host_.taken(); }

  /// For start-up. Throws if the device has failed, and names `task` as what it was doing.
  void check(std::string_view task = "") const;

  /// Throws InputError if the memory is not there.
  void* allocate_bytes(size_t bytes, Memory memory, std::string_view purpose);

  template <class T>
  T* allocate(size_t count, std::string_view purpose, Memory memory = Memory::device) {
    return static_cast<T*>(allocate_bytes(count * sizeof(T), memory, purpose));
  }

  /// Device memory with these values in it.
  template <class Values>
  const auto* table(const Values& values) {
    auto* copy = allocate<std::ranges::range_value_t<Values>>(std::size(values), "the kernels' tables");
    copy_now(Stream::compute, copy, std::data(values), std::span(values).size_bytes());
    return copy;
  }

  /// Copies after all that `stream` has been given, and returns when that is done.
  void copy_now(Stream stream, void* to, const void* from, size_t bytes) noexcept;

 private:
  std::unique_ptr<Device> device_;
  DeviceInfo info_;
  MemoryBudget on_device_;
  MemoryBudget on_host_;
  Event copied_;
};

std::unique_ptr<Corrector> make_corrector(Gpu& gpu, const Scanner& scanner, int batch);
std::unique_ptr<ImageKernels> make_image_kernels(Gpu& gpu, const ImageStack& largest);
std::unique_ptr<RampFilter> make_filter(Gpu& gpu, const FilterPlan& plan, int batch);
std::unique_ptr<Backprojector> make_backprojector(Gpu& gpu, const BackprojectorPlan& plan);
std::unique_ptr<Gridder> make_gridder(Gpu& gpu, const GriddingPlan& plan, int batch);
std::unique_ptr<Rebinner> make_rebinner(Gpu& gpu, const RebinPlan& plan, int batch);
std::unique_ptr<HelixBackprojector> make_helix_backprojector(Gpu& gpu, const HelixGeometry& helix);
std::unique_ptr<ViewTransposer> make_transposer(Gpu& gpu, const MeasuredPlan& plan);
std::unique_ptr<ProjectorPair> make_projector(Gpu& gpu, const ProjectorPlan& plan);
std::unique_ptr<RowBinner> make_row_binner(Gpu& gpu, const BinningPlan& plan);
std::unique_ptr<Shearer> make_shearer(Gpu& gpu, const ShearingPlan& plan, int batch);
std::unique_ptr<ShearedPair> make_sheared_pair(Gpu& gpu, const ShearedPlan& plan);
std::unique_ptr<Residuals> make_residuals(Gpu& gpu, const ProjectorPlan& plan);
std::unique_ptr<Stencils> make_stencils(Gpu& gpu, const StencilPlan& plan);
std::unique_ptr<FaceKernels> make_face_kernels(Gpu& gpu, const PosedPlan& plan);
std::unique_ptr<Warper> make_warper(Gpu& gpu, const ViewLayout& layout);

}  // namespace tomoloop::cuda
