#pragma once

#include <variant>

#include "recon/cuda/correction/correction_kernels.hpp"
#include "recon/cuda/correction/image_kernels.hpp"
#include "recon/cuda/correction/line_kernels.hpp"
#include "recon/cuda/fbp/backprojection_kernels.hpp"
#include "recon/cuda/fbp/gridding_kernels.hpp"
#include "recon/cuda/fbp/helix_kernels.hpp"
#include "recon/cuda/iterative/residual_kernels.hpp"
#include "recon/cuda/iterative/shell_kernels.hpp"
#include "recon/cuda/iterative/stencil_kernels.hpp"
#include "recon/cuda/posed/face_kernels.hpp"
#include "recon/cuda/posed/warp_kernels.hpp"
#include "recon/cuda/rebinned/backward_kernel.hpp"
#include "recon/cuda/rebinned/forward_kernels.hpp"
#include "recon/cuda/rebinned/shearing_kernels.hpp"

namespace tomoloop::cuda {

using Kernel = std::variant<
    MarkPixels, ReadAir, SurveyAir, FollowDrift, FinishPixels, SetUpright, WeighLines, ShapeSpectra, SpreadLines,
    BackprojectCells, BackprojectVoxels, BackprojectLines, GatherSlices, GatherBox, TransposeViews, RebinLines,
    SpreadParallel, FillHelixCells, BackprojectHelix, SumSlices, ProjectRays<DistanceDrivenModel>,
    ProjectRays<JosephModel>, ProjectRays<SiddonModel>, ProjectRays<BlobModel>, WeighResiduals, TallyResiduals,
    IntegrateRays, BackprojectRays<DistanceDrivenModel>, BackprojectRays<JosephModel>, BackprojectRays<SiddonModel>,
    BackprojectRays<BlobModel>, ProjectShells, BackprojectShells, SlopeHuber, ConvertBlobs, FilterPixels, AddStripes,
    SubtractPattern, ReshapeViews, BlankSlice, TakeOutRays, MoveVoxels, BinRows, CopyCones, ShearRays, SharpenLines,
    SpreadRays, CopyRays, SubtractSheared, WeighSheared, BackprojectSheared, EmitScatter, RemoveScatter, MendRays,
    RemoveLag, RelaxLines, MixPixels, RemoveOverhang, CutLines, KeepSpectra, GatherCells, FoldColumns, WriteVoxels,
    WarpView, ReadFiltered, ProjectPlanes, BackprojectPlanes, AddToPixels, SpreadToCells, WeighPosed, StepPosed>;
static_assert(sizeof(Kernel) <= 4096, "the limit of a launch's parameters");

inline Index blocks_of(const Kernel& kernel) {
  return std::visit([](const auto& body) { return blocks_for(body); }, kernel);
}

inline Index block_shape_of(const Kernel& kernel) {
  return std::visit([](const auto& body) { return body.kBlock; }, kernel);
}

enum class Stream { upload, compute, download };
constexpr int kStreams = 3;

enum class Event : int {};

/// Real lines, `length` floats apart, to and from their `length` / 2 + 1 complex frequencies. Neither way scales.
struct Fft {
  int handle = 0;
  size_t work_bytes = 0;
};

struct DeviceInfo {
  std::string_view backend;  ///< "cuda" or "cuda-host".
  std::string name;
  size_t free_bytes = 0;
  bool integrated = false;  ///< The GPU shares the host's memory, so copies would be wasted.
  int multiprocessors = 0;  ///< This and the two peak rates are for benchmarks, and 0 on the host.
  double clock_hz = 0;
  double bytes_per_second = 0;
};

/// All that the back end asks of CUDA and cuFFT. A stream does its work in order, at any time from when it is queued
/// until `synchronize` needs it. The first failure sticks: `error` tells it, and later calls do nothing.
/// `synchronize` and `error` may be called on any thread, and the others on one at a time.
class Device {
 public:
  virtual ~Device() = default;

  [[nodiscard]] virtual DeviceInfo info() const = 0;

  /// The first failure; empty if there has been none.
  [[nodiscard]] virtual std::string_view error() const noexcept = 0;

  // The next functions are for start-up. What they make lasts as long as the device.

  /// Zeroed memory; null if there is none. Pinned memory is the host's, and kernels reach it at the same address.
  virtual void* allocate(size_t bytes, bool pinned) = 0;
  virtual Event make_event() = 0;
  virtual Fft make_fft(int length, int lines) = 0;
  virtual void set_work_area(Fft fft, void* work) = 0;

  // The remaining functions are for the loop.

  /// Copies between host and device. It is asynchronous only if the host's side is pinned.
  virtual void copy(Stream stream, void* to, const void* from, size_t bytes) noexcept = 0;
  virtual void zero(Stream stream, void* memory, size_t bytes) noexcept = 0;
  virtual void launch(Stream stream, const Kernel& kernel) noexcept = 0;

  /// Both FFTs run on the compute stream. The inverse one overwrites `spectra`.
  virtual void forward_fft(Fft fft, float* lines, float* spectra) noexcept = 0;
  virtual void inverse_fft(Fft fft, float* spectra, float* lines) noexcept = 0;

  /// Makes `event` stand for all work that `stream` has been given. An event that was never recorded stands for
  /// nothing.
  virtual void record(Event event, Stream stream) noexcept = 0;

  /// Makes the later work of `stream` wait for what `event` stands for now.
  virtual void wait(Stream stream, Event event) noexcept = 0;

  /// Makes the caller wait for what `event` stands for now.
  virtual void synchronize(Event event) noexcept = 0;

  /// For benchmarks. `stop_clock` waits for the work that `stream` has been given since `start_clock`, and returns the
  /// seconds that it took on the device.
  virtual void start_clock(Stream stream) noexcept = 0;
  virtual double stop_clock(Stream stream) noexcept = 0;
};

/// What the module exports, under this name. A device that could not be opened has an error. Null if the module was
/// built from other sources than the program.
using OpenDevice = Device* (*)(const char* stamp, int index);
constexpr const char* kOpenDeviceName = "tomoloop_open_device";

/// A hash of the sources that the program and the module must have in common. module/stamp.cmake writes it.
const char* module_stamp();

}  // namespace tomoloop::cuda
