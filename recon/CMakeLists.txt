set(simd_kernels
  cpu/iterative/projector.cpp cpu/fbp/backprojector.cpp cpu/fbp/helix_backprojector.cpp cpu/correction/corrector.cpp cpu/fbp/ramp_filter.cpp
  cpu/correction/image_kernels.cpp cpu/fbp/rebinner.cpp cpu/iterative/residuals.cpp cpu/iterative/shell_projector.cpp cpu/iterative/stencils.cpp)
add_library(tomoloop_recon STATIC
  ${simd_kernels} kernels/arena.cpp cpu/cpu_backend.cpp kernels/thread_pool.cpp
  backends.cpp kernels/blob.cpp streaming/table_motion.cpp fbp/fbp.cpp kernels/filter_plan.cpp fbp/helical_fbp.cpp kernels/helix_plan.cpp kernels/layout.cpp kernels/memory_budget.cpp part.cpp
  kernels/projector_plan.cpp quick_check.cpp fbp/rebinning.cpp reconstructor.cpp correction/flat_field_estimator.cpp streaming_solver.cpp iterative/sirt.cpp
  kernels/shells.cpp iterative/sirt_schedule.cpp streaming/slice_ring_buffer.cpp snapshot/snapshot_writer.cpp snapshot/trial_slice.cpp streaming/view_ring_buffer.cpp fbp/view_weights.cpp
  correction/beam_monitor.cpp correction/ring_removal.cpp correction/slice_filters.cpp correction/stripe_sorter.cpp correction/stripes.cpp correction/view_stages.cpp
  cuda/fbp/backprojector.cpp cuda/correction/corrector.cpp cuda/cuda_backend.cpp cuda/gpu.cpp cuda/host_device.cpp cuda/iterative/projector.cpp
  cuda/fbp/ramp_filter.cpp cuda/correction/image_kernels.cpp cuda/iterative/residuals.cpp cuda/iterative/stencils.cpp)
target_link_libraries(tomoloop_recon
  PUBLIC tomoloop_config Threads::Threads
  PRIVATE PkgConfig::HWY PkgConfig::KISSFFT ${CMAKE_DL_LIBS})
set_target_properties(tomoloop_recon PROPERTIES UNITY_BUILD_BATCH_SIZE 20)

# Each kernel file includes itself once for each instruction set. They need a fixed number of lanes, so no SVE.
set_source_files_properties(${simd_kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(tomoloop_recon PRIVATE
  "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_NEON|HWY_EMU128|HWY_SCALAR))")

if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway's NEON target includes AES, which we never use. Standard containers of its vectors need it in the baseline.
  set_source_files_properties(${simd_kernels} PROPERTIES COMPILE_OPTIONS -march=armv8-a+crypto)
endif()

# The program hands the module its kernels' arguments as they lie in memory, so both must come from the same sources.
set(module_stamp "TOMOLOOP_MODULE_STAMP=\"${PROJECT_VERSION}\"")
target_compile_definitions(tomoloop_recon PUBLIC ${module_stamp})
include(cuda/module.cmake)
