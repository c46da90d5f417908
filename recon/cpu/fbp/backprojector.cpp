// Circular FBP's backprojection. Threads share out tiles of voxel columns.

#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/fbp/backprojector.cpp"
#include <hwy/foreach_target.h>

#include "recon/cpu/fbp/column_backprojector-inl.hpp"
#include "recon/cpu/fbp/parallel_backprojector-inl.hpp"
#include "recon/cpu/fbp/shell_backprojector-inl.hpp"
#include "recon/cpu/fbp/thin_backprojector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

std::unique_ptr<Backprojector> new_backprojector(Cpu& cpu, const BackprojectorPlan& plan, int batch) {
  if (ParallelBackprojector::serves(plan)) return std::make_unique<ParallelBackprojector>(cpu, plan);
  if (plan.layout.thin()) return std::make_unique<ThinBackprojector>(cpu, plan);
  if (plan.shells.in_use()) return std::make_unique<ShellBackprojector>(cpu, plan);
  return std::make_unique<ColumnBackprojector>(cpu, plan, batch);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_backprojector);

std::unique_ptr<Backprojector> make_cpu_backprojector(Cpu& cpu, const BackprojectorPlan& plan, int batch) {
  return HWY_DYNAMIC_DISPATCH(new_backprojector)(cpu, plan, batch);
}

}  // namespace tomoloop
#endif
