add_library(tomoloop_recon STATIC
  backends.cpp fbp.cpp filter_plan.cpp layout.cpp memory_budget.cpp reconstructor.cpp references.cpp sirt.cpp sirt_schedule.cpp
  view_weights.cpp
  cpu/arena.cpp cpu/backprojector.cpp cpu/corrector.cpp cpu/cpu_backend.cpp cpu/projector.cpp cpu/ramp_filter.cpp
  cpu/thread_pool.cpp)
target_link_libraries(tomoloop_recon PUBLIC tomoloop_config Threads::Threads PRIVATE PkgConfig::HWY)
# Kernels are built for AVX-512, AVX2, SSE4 or NEON, and a portable fallback. They need a fixed number of lanes.
target_compile_definitions(tomoloop_recon PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_AVX3_DL|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
