#pragma once

#include "recon/kernels/arena.hpp"
#include "recon/kernels/backend.hpp"
#include "recon/kernels/thread_pool.hpp"

namespace tomoloop {

/// What the CPU's kernels run on.
struct Cpu {
  Arena arena;
  ThreadPool pool;

  template <class T>
  T* allocate(size_t count, std::string_view purpose) {
    return static_cast<T*>(arena.allocate(count * sizeof(T), purpose));
  }
};

/// Scratch memory: one array for each worker, on separate cache lines.
template <class T>
class Scratch {
 public:
  Scratch(Cpu& cpu, size_t count)
      : stride_(round_up<size_t>(count * sizeof(T), 64)),
        bytes_(cpu.allocate<std::byte>(stride_ * cpu.pool.workers(), "the threads' scratch memory")) {}

  T* operator[](int worker) const noexcept { return reinterpret_cast<T*>(bytes_ + stride_ * worker); }

 private:
  size_t stride_;
  std::byte* bytes_;
};

/// Calls `project(some, worker)` with even shares of the views, each of which is worth one walk over the volume.
template <class Project>
void share_views(ThreadPool& pool, std::span<const RayView> views, const Project& project) noexcept {
  constexpr size_t kMaxInShare = 24;
  const size_t shares = round_up<size_t>(groups_of(kMaxInShare, views.size()), pool.workers());
  pool.run(shares, [&](int share, int worker) {
    const size_t first = views.size() * share / shares;
    const size_t end = views.size() * (share + 1) / shares;
    if (first < end) project(views.subspan(first, end - first), worker);
  });
}

// Each factory picks the best instruction set once, and returns kernels built for it.
std::unique_ptr<Corrector> make_cpu_corrector(Cpu& cpu, const Scanner& scanner, int batch);
std::unique_ptr<ImageKernels> make_cpu_image_kernels(Cpu& cpu, const ImageStack& largest);
std::unique_ptr<RampFilter> make_cpu_filter(Cpu& cpu, const FilterPlan& plan);
std::unique_ptr<Backprojector> make_cpu_backprojector(Cpu& cpu, const BackprojectorPlan& plan, int batch);
std::unique_ptr<Gridder> make_cpu_gridder(Cpu& cpu, const GriddingPlan& plan, int batch);
std::unique_ptr<Rebinner> make_cpu_rebinner(Cpu& cpu, const RebinPlan& plan);
std::unique_ptr<HelixBackprojector> make_cpu_helix_backprojector(Cpu& cpu, const HelixGeometry& helix);
std::unique_ptr<ViewTransposer> make_cpu_transposer(Cpu& cpu, const MeasuredPlan& plan);
std::unique_ptr<ProjectorPair> make_cpu_projector(Cpu& cpu, const ProjectorPlan& plan);
std::unique_ptr<ProjectorPair> make_cpu_shell_pair(Cpu& cpu, const ProjectorPlan& plan);
std::unique_ptr<RowBinner> make_cpu_row_binner(Cpu& cpu, const BinningPlan& plan);
std::unique_ptr<Shearer> make_cpu_shearer(Cpu& cpu, const ShearingPlan& plan);
std::unique_ptr<ShearedPair> make_cpu_sheared_pair(Cpu& cpu, const ShearedPlan& plan);
std::unique_ptr<Residuals> make_cpu_residuals(Cpu& cpu, const ProjectorPlan& plan);
std::unique_ptr<Stencils> make_cpu_stencils(Cpu& cpu, const StencilPlan& plan);
std::unique_ptr<FaceKernels> make_cpu_face_kernels(Cpu& cpu, const PosedPlan& plan);
std::unique_ptr<Warper> make_cpu_warper(Cpu& cpu, const ViewLayout& layout);

}  // namespace tomoloop
