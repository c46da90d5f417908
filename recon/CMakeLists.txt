file(GLOB simd_kernels CONFIGURE_DEPENDS cpu/*/*.cpp)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(tomoloop_recon STATIC ${sources})
target_link_libraries(tomoloop_recon
  PUBLIC tomoloop_config tomoloop_threads
  PRIVATE PkgConfig::HWY PkgConfig::KISSFFT ${CMAKE_DL_LIBS})
set_target_properties(tomoloop_recon PROPERTIES UNITY_BUILD_BATCH_SIZE 20)

# Each kernel file includes itself once for each instruction set. They need a fixed number of lanes, so no SVE.
set_source_files_properties(${simd_kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(tomoloop_recon PRIVATE
  "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_NEON|HWY_EMU128|HWY_SCALAR))")

if(NOT TOMOLOOP_UBSAN_IN_KERNELS)
  set_property(SOURCE ${simd_kernels} APPEND PROPERTY COMPILE_OPTIONS -fno-sanitize=undefined)
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway's NEON target includes AES, which we never use. Standard containers of its vectors need it in the baseline.
  set_property(SOURCE ${simd_kernels} APPEND PROPERTY COMPILE_OPTIONS -march=armv8-a+crypto)
endif()

# The program hands the module its kernels' arguments as they lie in memory, so both must come from the same sources.
set(module_stamp "TOMOLOOP_MODULE_STAMP=\"${PROJECT_VERSION}\"")
target_compile_definitions(tomoloop_recon PUBLIC ${module_stamp})
include(cuda/module.cmake)
