// The only code that calls CUDA and cuFFT. It is built as a module, so that the program runs without them.

#include <cuda_runtime.h>
#include <cufft.h>

#include <atomic>
#include <cstdio>
#include <cstring>

#include "recon/cuda/device.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop::cuda {
namespace {

template <class Body>
constexpr int kBlockThreads = Body::kBlock.x* Body::kBlock.y;

/// `__grid_constant__` lets the body index its arrays where they lie, in the constant bank. Without a minimum number of
/// blocks, ptxas spills registers to fit in more of them.
template <class Body>
__global__ void __launch_bounds__(kBlockThreads<Body>, 2) run(const __grid_constant__ Body body) {
  const Index threads = body.threads();
  const Index thread = {static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x),
                        static_cast<int>(blockIdx.y * blockDim.y + threadIdx.y), static_cast<int>(blockIdx.z)};
  if (thread.x < threads.x && thread.y < threads.y) body(thread);
}

/// Makes the call unless the device has failed, and tells whether all is still well.
#define CHECK(call) (select() && check((call), #call))

class CudaDevice final : public Device {
 public:
  explicit CudaDevice(int index) : index_(index) {
    int count = 0;
    int driver = 0;
    if (!check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion")) return;
    if (driver == 0) fail("there is no NVIDIA driver");
    if (failed_ || !check(cudaGetDeviceCount(&count), "cudaGetDeviceCount")) return;
    if (index >= count) fail("runtime.device is %d, but the GPUs are numbered 0 to %d", index, count - 1);
    if (!CHECK(cudaGetDeviceProperties(&properties_, index))) return;
    if (properties_.unifiedAddressing == 0 || properties_.canMapHostMemory == 0) fail("the GPU cannot map host memory");
    // The short kernels of the upload stream go ahead of a long backprojection.
    int lowest = 0;
    int highest = 0;
    CHECK(cudaDeviceGetStreamPriorityRange(&lowest, &highest));
    for (int n = 0; n < kStreams; ++n) {
      CHECK(cudaStreamCreateWithPriority(&streams_[n], cudaStreamNonBlocking,
                                         Stream{n} == Stream::compute ? lowest : highest));
    }
    load_kernels(static_cast<Kernel*>(nullptr));
  }

  /// Ignores errors, as there is nobody left to report them to.
  ~CudaDevice() override {
    if (streams_[0] == nullptr || cudaSetDevice(index_) != cudaSuccess) return;
    for (cudaStream_t stream : streams_) {
      if (stream != nullptr) cudaStreamSynchronize(stream);
    }
    for (const cufftHandle plan : plans_) cufftDestroy(plan);
    for (cudaEvent_t event : events_) cudaEventDestroy(event);
    for (const auto& [memory, pinned] : blocks_) pinned ? cudaFreeHost(memory) : cudaFree(memory);
    for (cudaStream_t stream : streams_) {
      if (stream != nullptr) cudaStreamDestroy(stream);
    }
  }

  [[nodiscard]] DeviceInfo info() const override {
    size_t free = 0;
    size_t total = 0;
    CHECK(cudaMemGetInfo(&free, &total));
    const std::string name =
        std::string(properties_.name) + ", sm_" + std::to_string(10 * properties_.major + properties_.minor);
    return {"cuda", name, free, properties_.integrated != 0};
  }

  [[nodiscard]] std::string_view error() const noexcept override { return failed_ ? error_ : ""; }

  void* allocate(size_t bytes, bool pinned) override {
    void* memory = nullptr;
    if (!(pinned ? CHECK(cudaHostAlloc(&memory, bytes, cudaHostAllocMapped)) : CHECK(cudaMalloc(&memory, bytes))))
      return nullptr;
    blocks_.emplace_back(memory, pinned);
    if (pinned) return std::memset(memory, 0, bytes);
    zero(Stream::compute, memory, bytes);
    return CHECK(cudaStreamSynchronize(of(Stream::compute))) ? memory : nullptr;
  }

  Event make_event() override {
    cudaEvent_t event = nullptr;
    // A waiting thread sleeps: the cores are needed for receiving and writing.
    if (CHECK(cudaEventCreateWithFlags(&event, cudaEventDisableTiming | cudaEventBlockingSync)))
      events_.push_back(event);
    return Event{static_cast<int>(events_.size()) - 1};
  }

  /// Two plans, which never run at once and so share a work area. Null `embed` arrays mean packed lines.
  Fft make_fft(int length, int lines) override {
    Fft fft{static_cast<int>(plans_.size())};
    for (const cufftType type : {CUFFT_R2C, CUFFT_C2R}) {
      cufftHandle plan = 0;
      size_t work_bytes = 0;
      if (!CHECK(cufftCreate(&plan))) break;
      plans_.push_back(plan);
      CHECK(cufftSetAutoAllocation(plan, 0));
      CHECK(cufftMakePlanMany(plan, 1, &length, nullptr, 1, 0, nullptr, 1, 0, type, lines, &work_bytes));
      CHECK(cufftSetStream(plan, of(Stream::compute)));
      fft.work_bytes = std::max(fft.work_bytes, work_bytes);
    }
    return fft;
  }

  void set_work_area(Fft fft, void* work) override {
    CHECK(cufftSetWorkArea(plans_[fft.handle], work));
    CHECK(cufftSetWorkArea(plans_[fft.handle + 1], work));
  }

  void copy(Stream stream, void* to, const void* from, size_t bytes) noexcept override {
    CHECK(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, of(stream)));
  }

  void zero(Stream stream, void* memory, size_t bytes) noexcept override {
    CHECK(cudaMemsetAsync(memory, 0, bytes, of(stream)));
  }

  void launch(Stream stream, const Kernel& kernel) noexcept override {
    std::visit([&](const auto& body) { this->launch_body(stream, body); }, kernel);
  }

  void forward_fft(Fft fft, float* lines, float* spectra) noexcept override {
    CHECK(cufftExecR2C(plans_[fft.handle], lines, reinterpret_cast<cufftComplex*>(spectra)));
  }

  void inverse_fft(Fft fft, float* spectra, float* lines) noexcept override {
    CHECK(cufftExecC2R(plans_[fft.handle + 1], reinterpret_cast<cufftComplex*>(spectra), lines));
  }

  void record(Event event, Stream stream) noexcept override { CHECK(cudaEventRecord(of(event), of(stream))); }
  void wait(Stream stream, Event event) noexcept override { CHECK(cudaStreamWaitEvent(of(stream), of(event), 0)); }
  void synchronize(Event event) noexcept override { CHECK(cudaEventSynchronize(of(event))); }

 private:
  [[nodiscard]] cudaStream_t of(Stream stream) const { return streams_[static_cast<int>(stream)]; }
  [[nodiscard]] cudaEvent_t of(Event event) const { return events_[static_cast<int>(event)]; }

  template <class Body>
  void launch_body(Stream stream, const Body& body) {
    const Index blocks = blocks_for(body);
    const dim3 grid(blocks.x, blocks.y, blocks.z);
    const dim3 block(Body::kBlock.x, Body::kBlock.y);
    void* arguments[] = {const_cast<Body*>(&body)};
    CHECK(cudaLaunchKernel(reinterpret_cast<const void*>(run<Body>), grid, block, arguments, 0, of(stream)));
  }

  /// CUDA would load each kernel at its first launch, in mid-scan. This also finds a GPU that none was built for.
  template <class... Bodies>
  void load_kernels(std::variant<Bodies...>* /*list*/) {
    cudaFuncAttributes attributes;
    for (const void* kernel : {reinterpret_cast<const void*>(run<Bodies>)...})
      CHECK(cudaFuncGetAttributes(&attributes, kernel));
  }

  /// Selects the GPU, which is a setting of each thread. Returns false if the device has failed.
  bool select() const { return !failed_ && check(cudaSetDevice(index_), "cudaSetDevice"); }

  bool check(cudaError_t status, const char* call) const {
    if (status != cudaSuccess) fail("%.*s: %s", name_length(call), call, cudaGetErrorString(status));
    return status == cudaSuccess;
  }

  bool check(cufftResult status, const char* call) const {
    if (status != CUFFT_SUCCESS) fail("%.*s: cuFFT error %d", name_length(call), call, static_cast<int>(status));
    return status == CUFFT_SUCCESS;
  }

  static int name_length(const char* call) { return static_cast<int>(std::strcspn(call, "(")); }

  template <class... Values>
  void fail(const char* format, Values... values) const {
    const std::lock_guard lock(error_mutex_);
    if (!failed_) std::snprintf(error_, sizeof error_, format, values..., 0);
    failed_ = true;  // set after the text, so that readers see the text whole
  }

  int index_;
  cudaDeviceProp properties_ = {};
  cudaStream_t streams_[kStreams] = {};
  std::vector<cudaEvent_t> events_;
  std::vector<cufftHandle> plans_;
  std::vector<std::pair<void*, bool>> blocks_;
  mutable PriorityMutex error_mutex_;
  mutable std::atomic<bool> failed_ = false;
  mutable char error_[256] = {};
};

}  // namespace
}  // namespace tomoloop::cuda

extern "C" __attribute__((visibility("default"))) tomoloop::cuda::Device* tomoloop_open_device(const char* stamp,
                                                                                               int index) {
  return std::strcmp(stamp, tomoloop::cuda::kModuleStamp) == 0 ? new tomoloop::cuda::CudaDevice(index) : nullptr;
}
