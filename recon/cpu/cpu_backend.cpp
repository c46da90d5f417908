#include "recon/cpu/cpu_backend.hpp"

#include <fmt/format.h>
#include <hwy/targets.h>

#include <algorithm>

#include "config/input_error.hpp"
#include "config/keys.hpp"
#include "recon/cpu/cpu_kernels.hpp"
#include "recon/kernels/posed/face_kernels.hpp"

namespace tomoloop {
namespace {

std::string name_of(int64_t target) {
  if (target == HWY_AVX3) return "avx-512";
  return target == HWY_SCALAR || target == HWY_EMU128 ? "portable" : plain_spelling(hwy::TargetName(target));
}

/// The machine's instruction sets. They are found once, before `use_instruction_set` can hide any.
const std::vector<int64_t>& machine_targets() {
  static const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
  return targets;
}

class CpuBackend final : public Backend {
 public:
  explicit CpuBackend(int threads) : cpu_{{}, ThreadPool(threads)} {}

  [[nodiscard]] std::string_view name() const noexcept override { return "cpu"; }
  [[nodiscard]] std::string description() const override {
    const int threads = cpu_.pool.workers();
    return fmt::format("cpu ({}, {} thread{})", name_of(hwy::SupportedAndGeneratedTargets().front()), threads,
                       threads > 1 ? "s" : "");
  }

  [[nodiscard]] size_t allocated_bytes() const noexcept override { return cpu_.arena.bytes(); }
  void abandon() noexcept override { cpu_.pool.abandon(); }
  void commit() override { cpu_.arena.commit(cpu_.pool); }

  std::unique_ptr<Corrector> make_corrector(const Scanner& scanner, int batch) override {
    return make_cpu_corrector(cpu_, scanner, batch);
  }
  std::unique_ptr<RampFilter> make_filter(const FilterPlan& plan, int /*batch*/) override {
    return make_cpu_filter(cpu_, plan);
  }
  std::unique_ptr<Backprojector> make_backprojector(const BackprojectorPlan& plan, int batch) override {
    return make_cpu_backprojector(cpu_, plan, batch);
  }
  std::unique_ptr<Gridder> make_gridder(const GriddingPlan& plan, int batch) override {
    return make_cpu_gridder(cpu_, plan, batch);
  }
  std::unique_ptr<Rebinner> make_rebinner(const RebinPlan& plan, int /*batch*/) override {
    return make_cpu_rebinner(cpu_, plan);
  }
  std::unique_ptr<ImageKernels> make_image_kernels(const ImageStack& largest) override {
    return make_cpu_image_kernels(cpu_, largest);
  }
  std::unique_ptr<ViewTransposer> make_transposer(const MeasuredPlan& plan) override {
    return make_cpu_transposer(cpu_, plan);
  }
  std::unique_ptr<HelixBackprojector> make_helix_backprojector(const HelixGeometry& helix) override {
    return make_cpu_helix_backprojector(cpu_, helix);
  }
  std::unique_ptr<RowBinner> make_row_binner(const BinningPlan& plan) override {
    return make_cpu_row_binner(cpu_, plan);
  }
  std::unique_ptr<Shearer> make_shearer(const ShearingPlan& plan, int /*batch*/) override {
    return make_cpu_shearer(cpu_, plan);
  }
  std::unique_ptr<ShearedPair> make_sheared_pair(const ShearedPlan& plan) override {
    return make_cpu_sheared_pair(cpu_, plan);
  }
  std::unique_ptr<Residuals> make_residuals(const ProjectorPlan& plan) override {
    return make_cpu_residuals(cpu_, plan);
  }
  std::unique_ptr<Stencils> make_stencils(const StencilPlan& plan) override { return make_cpu_stencils(cpu_, plan); }
  std::unique_ptr<ProjectorPair> make_projector(const ProjectorPlan& plan) override {
    return plan.shells.in_use() ? make_cpu_shell_pair(cpu_, plan) : make_cpu_projector(cpu_, plan);
  }

  std::unique_ptr<FaceKernels> make_face_kernels(const PosedPlan& plan) override {
    return make_cpu_face_kernels(cpu_, plan);
  }

  std::unique_ptr<Warper> make_warper(const ViewLayout& layout) override { return make_cpu_warper(cpu_, layout); }

  void upload(std::span<const float> from, float* to) noexcept override { std::ranges::copy(from, to); }
  void download(const float* from, std::span<float> to) noexcept override { std::copy_n(from, to.size(), to.begin()); }

  void clear(float* floats, size_t count) noexcept override {
    in_pieces(count, size_t{1} << 18, [&](size_t first, size_t end) { std::fill(floats + first, floats + end, 0.F); });
  }

  void gather(const float* from, const StridedBox& box, float* to) noexcept override {
    const auto& counts = box.counts;
    const auto& strides = box.strides;
    const size_t lines_at_once = (size_t{1} << 16) / std::max(counts[2], 1) + 1;
    in_pieces(static_cast<size_t>(counts[0]) * counts[1], lines_at_once, [&](size_t first, size_t end) {
      for (size_t n = first; n < end; ++n) {
        const float* line = from + n / counts[1] * strides[0] + n % counts[1] * strides[1];
        if (strides[2] == 1) {
          std::copy_n(line, counts[2], to + n * counts[2]);
        } else {
          for (int inner = 0; inner < counts[2]; ++inner) to[n * counts[2] + inner] = line[inner * strides[2]];
        }
      }
    });
  }

  Fence read_slices(const SlabRingBuffer& volume, int64_t first, float scale,
                    std::span<float* const> slices) noexcept override {
    // voxel columns of 64 bytes, which stay in the cache while each slice is read
    constexpr size_t kCachedColumns = 256;
    const float* voxels = volume.slice(first);
    const size_t depth = volume.depth;
    in_pieces(volume.slab_size() / depth, 16 * kCachedColumns, [&](size_t start, size_t end) {
      for (; start < end; start += kCachedColumns) {
        const size_t stop = std::min(start + kCachedColumns, end);
        for (size_t k = 0; k < slices.size(); ++k) {
          for (size_t column = start; column < stop; ++column) slices[k][column] = scale * voxels[column * depth + k];
        }
      }
    });
    return 0;
  }

 private:
  void* allocate_bytes(size_t bytes, Memory /*memory*/, std::string_view purpose) override {
    return cpu_.arena.allocate(bytes, purpose);
  }

  template <class Work>
  void in_pieces(size_t count, size_t piece, const Work& work) noexcept {
    cpu_.pool.run(groups_of(piece, count),
                  [&](int n, int /*worker*/) { work(n * piece, std::min((n + 1) * piece, count)); });
  }

  Cpu cpu_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(int threads) { return std::make_unique<CpuBackend>(threads); }

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  std::ranges::transform(machine_targets(), std::back_inserter(names), name_of);
  return names;
}

void use_instruction_set(std::string_view name) {
  const auto found = std::ranges::find(machine_targets(), plain_spelling(name), name_of);
  if (found == machine_targets().end()) {
    throw InputError(fmt::format("{} is not an instruction set of this machine. Choose from: {}.", name,
                                 fmt::join(instruction_sets(), ", ")));
  }
  hwy::SetSupportedTargetsForTest(*found);
}

}  // namespace tomoloop
