set(simd_kernels cpu/projector.cpp cpu/backprojector.cpp cpu/corrector.cpp cpu/ramp_filter.cpp)
add_library(tomoloop_recon STATIC
  ${simd_kernels} cpu/arena.cpp cpu/cpu_backend.cpp cpu/thread_pool.cpp
  backends.cpp fbp.cpp filter_plan.cpp layout.cpp memory_budget.cpp reconstructor.cpp references.cpp sirt.cpp
  sirt_schedule.cpp view_weights.cpp)
target_link_libraries(tomoloop_recon PUBLIC tomoloop_config Threads::Threads PRIVATE PkgConfig::HWY)

# Each kernel file includes itself once for each instruction set. They need a fixed number of lanes, so no SVE.
set_source_files_properties(${simd_kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(tomoloop_recon PRIVATE
  "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_NEON|HWY_EMU128|HWY_SCALAR))")
