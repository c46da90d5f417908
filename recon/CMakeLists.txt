set(simd_kernels
  cpu/projector.cpp cpu/backprojector.cpp cpu/helix_backprojector.cpp cpu/corrector.cpp cpu/ramp_filter.cpp
  cpu/image_kernels.cpp cpu/rebinner.cpp cpu/residuals.cpp cpu/shell_projector.cpp cpu/stencils.cpp)
add_library(tomoloop_recon STATIC
  ${simd_kernels} cpu/arena.cpp cpu/cpu_backend.cpp cpu/thread_pool.cpp
  backends.cpp blob.cpp course.cpp fbp.cpp filter_plan.cpp helical_fbp.cpp helix_plan.cpp layout.cpp memory_budget.cpp part.cpp
  projector_plan.cpp quick_check.cpp rebinning.cpp reconstructor.cpp references.cpp ring_solver.cpp sirt.cpp
  shells.cpp sirt_schedule.cpp slice_ring.cpp tap.cpp trial_slice.cpp view_ring.cpp view_weights.cpp
  beam_watch.cpp rings.cpp slice_filters.cpp stripe_sorter.cpp stripes.cpp view_stages.cpp
  cuda/backprojector.cpp cuda/corrector.cpp cuda/cuda_backend.cpp cuda/gpu.cpp cuda/host_device.cpp cuda/projector.cpp
  cuda/ramp_filter.cpp cuda/image_kernels.cpp cuda/residuals.cpp cuda/stencils.cpp)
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
