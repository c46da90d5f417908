#include "recon/cuda/cuda_backend.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include "recon/cuda/gpu.hpp"
#include "recon/cuda/host/host_device.hpp"

namespace tomoloop {
namespace cuda {
namespace {

class GpuBackend final : public Backend {
 public:
  explicit GpuBackend(std::unique_ptr<Device> device)
      : gpu_(std::move(device)), device_(gpu_.device()), gathered_(device_.make_event()) {
    for (Event& event : delivered_) event = device_.make_event();
  }

  [[nodiscard]] std::string_view name() const noexcept override { return gpu_.info().backend; }
  [[nodiscard]] std::string description() const override {
    return fmt::format("{} ({}{})", name(), gpu_.info().name, gpu_.info().integrated ? ", integrated" : "");
  }
  [[nodiscard]] std::string_view error() const noexcept override { return device_.error(); }
  [[nodiscard]] size_t allocated_bytes() const noexcept override { return gpu_.bytes(); }

  void commit() override {
    device_.record(gathered_, Stream::compute);
    device_.synchronize(gathered_);
    gpu_.check();
  }

  std::unique_ptr<Corrector> make_corrector(const Scanner& scanner, int batch) override {
    return cuda::make_corrector(gpu_, scanner, batch);
  }
  std::unique_ptr<RampFilter> make_filter(const FilterPlan& plan, int batch) override {
    return cuda::make_filter(gpu_, plan, batch);
  }
  std::unique_ptr<Backprojector> make_backprojector(const BackprojectorPlan& plan, int /*batch*/) override {
    return cuda::make_backprojector(gpu_, plan);
  }
  std::unique_ptr<Rebinner> make_rebinner(const RebinPlan& plan, int batch) override {
    return cuda::make_rebinner(gpu_, plan, batch);
  }
  std::unique_ptr<ImageKernels> make_image_kernels(const ImageStack& largest) override {
    return cuda::make_image_kernels(gpu_, largest);
  }
  std::unique_ptr<ViewTransposer> make_transposer(const MeasuredPlan& plan) override {
    return cuda::make_transposer(gpu_, plan);
  }
  std::unique_ptr<HelixBackprojector> make_helix_backprojector(const HelixGeometry& helix) override {
    return cuda::make_helix_backprojector(gpu_, helix);
  }
  std::unique_ptr<RowBinner> make_row_binner(const BinningPlan& plan) override {
    return cuda::make_row_binner(gpu_, plan);
  }
  std::unique_ptr<Gridder> make_gridder(const GriddingPlan& plan, int batch) override {
    return cuda::make_gridder(gpu_, plan, batch);
  }
  std::unique_ptr<Shearer> make_shearer(const ShearingPlan& plan, int batch) override {
    return cuda::make_shearer(gpu_, plan, batch);
  }
  std::unique_ptr<ShearedPair> make_sheared_pair(const ShearedPlan& plan) override {
    return cuda::make_sheared_pair(gpu_, plan);
  }
  std::unique_ptr<Residuals> make_residuals(const ProjectorPlan& plan) override {
    return cuda::make_residuals(gpu_, plan);
  }
  std::unique_ptr<Stencils> make_stencils(const StencilPlan& plan) override { return cuda::make_stencils(gpu_, plan); }
  std::unique_ptr<ProjectorPair> make_projector(const ProjectorPlan& plan) override {
    return cuda::make_projector(gpu_, plan);
  }

  std::unique_ptr<FaceKernels> make_face_kernels(const PosedPlan& plan) override {
    return cuda::make_face_kernels(gpu_, plan);
  }

  std::unique_ptr<Warper> make_warper(const ViewLayout& layout) override { return cuda::make_warper(gpu_, layout); }

  void upload(std::span<const float> from, float* to) noexcept override {
    gpu_.copy_now(Stream::compute, to, from.data(), from.size_bytes());
  }
  void download(const float* from, std::span<float> to) noexcept override {
    gpu_.copy_now(Stream::compute, to.data(), from, to.size_bytes());
  }
  void clear(float* floats, size_t count) noexcept override {
    device_.zero(Stream::compute, floats, count * sizeof(float));
  }

  void gather(const float* from, const StridedBox& box, float* to) noexcept override {
    device_.launch(Stream::compute, GatherBox{from, box, to});
  }

  /// The compute stream gathers the slices into one half of the staging area, and is then free to change the volume
  /// while the download stream copies them. An integrated GPU gathers them straight into the host's memory.
  Fence read_slices(const SlabRingBuffer& volume, int64_t first, float scale,
                    std::span<float* const> slices) noexcept override {
    const Fence fence = ++reads_;
    const int columns = volume.nx * volume.ny;
    GatherSlices reading{volume.slice(first), columns, volume.depth, scale, static_cast<int>(slices.size()), {}};
    if (gpu_.info().integrated) {
      std::ranges::copy(slices, reading.slices);
      device_.launch(Stream::compute, reading);
      device_.record(delivered(fence), Stream::compute);
      return fence;
    }
    for (size_t k = 0; k < slices.size(); ++k) reading.slices[k] = staging_ + fence % 2 * half_size_ + k * columns;
    device_.wait(Stream::compute, delivered(fence - 2));
    device_.launch(Stream::compute, reading);
    device_.record(gathered_, Stream::compute);
    device_.wait(Stream::download, gathered_);
    for (size_t k = 0; k < slices.size(); ++k)
      device_.copy(Stream::download, slices[k], reading.slices[k], sizeof(float) * columns);
    device_.record(delivered(fence), Stream::download);
    return fence;
  }

  bool await_slices(Fence fence) noexcept override {
    if (fence > arrived_) device_.synchronize(delivered(fence));
    if (error().empty()) arrived_ = std::max(arrived_, fence);
    return fence > 0 ? fence <= arrived_ : error().empty();
  }

 private:
  void* allocate_bytes(size_t bytes, Memory memory, std::string_view purpose) override {
    return gpu_.allocate_bytes(bytes, memory, purpose);
  }

  void prepare_reading(const SlabRingBuffer& volume) override {
    if (gpu_.info().integrated || volume.slab_size() <= half_size_) return;
    half_size_ = volume.slab_size();
    staging_ = gpu_.allocate<float>(2 * half_size_, "the slices on their way down");
  }

  /// An event that has been used again stands for a later read, which comes after this one.
  [[nodiscard]] Event delivered(Fence fence) const { return delivered_[fence % delivered_.size()]; }

  Gpu gpu_;
  Device& device_;
  Event gathered_;
  std::array<Event, 8> delivered_ = {};
  float* staging_ = nullptr;
  size_t half_size_ = 0;
  Fence reads_ = 0;
  Fence arrived_ = 0;  // The latest fence that has passed. Only the awaiting thread uses it.
};

}  // namespace

std::unique_ptr<Device> open_device(int index) {
  constexpr const char* kModule = "libtomoloop_cuda.so";
  void* module = dlopen(kModule, RTLD_NOW | RTLD_LOCAL);  // never closed: CUDA cannot be unloaded safely
  if (module == nullptr) {
    const std::string_view cause = dlerror();
    throw InputError(
        cause.starts_with(kModule)
            ? fmt::format("there is no {}, which is built only where CUDA 12 or later is installed", kModule)
            : std::string(cause));
  }
  const auto open = reinterpret_cast<OpenDevice>(dlsym(module, kOpenDeviceName));
  std::unique_ptr<Device> device(open != nullptr ? open(module_stamp(), index) : nullptr);
  if (!device) throw InputError(fmt::format("{} is from another build than the program", kModule));
  if (!device->error().empty()) throw GpuNotReady(std::string(device->error()));
  return device;
}

}  // namespace cuda

std::unique_ptr<Backend> make_device_backend(std::unique_ptr<cuda::Device> device) {
  return std::make_unique<cuda::GpuBackend>(std::move(device));
}

std::unique_ptr<Backend> make_cuda_backend(int index) { return make_device_backend(cuda::open_device(index)); }

std::unique_ptr<Backend> make_cuda_host_backend(int threads, bool shuffled) {
  return make_device_backend(cuda::make_host_device(threads, shuffled));
}

}  // namespace tomoloop
