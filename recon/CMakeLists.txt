file(GLOB simd_kernels CONFIGURE_DEPENDS cpu/*/*.cpp)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/cuda/module/[^/]*$")

include(cuda/module/stamp.cmake)
set(module_stamp ${CMAKE_CURRENT_BINARY_DIR}/module_stamp.cpp)
set(stamp_script ${CMAKE_CURRENT_SOURCE_DIR}/cuda/module/stamp.cmake)
add_custom_command(OUTPUT ${module_stamp}
  COMMAND ${CMAKE_COMMAND} -D ROOT=${PROJECT_SOURCE_DIR} -D OUTPUT=${module_stamp} -P ${stamp_script}
  DEPENDS ${stamped_files} ${stamp_script}
  VERBATIM)
add_custom_target(tomoloop_module_stamp DEPENDS ${module_stamp})

add_library(tomoloop_recon STATIC ${sources} ${module_stamp})
add_dependencies(tomoloop_recon tomoloop_module_stamp)
target_link_libraries(tomoloop_recon
  PUBLIC tomoloop_config tomoloop_threads
  PRIVATE PkgConfig::HWY PkgConfig::KISSFFT Boost::context ${CMAKE_DL_LIBS})
set_target_properties(tomoloop_recon PROPERTIES UNITY_BUILD_BATCH_SIZE 20)

# Each kernel file includes itself once for each instruction set. They need a fixed number of lanes, so no SVE.
set_source_files_properties(${simd_kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(tomoloop_recon PRIVATE
  "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_NEON|HWY_EMU128|HWY_SCALAR))")

# These leave the formulas that all back ends share to the compiler's vectoriser, which has to work out both sides of a choice.
set_property(SOURCE cpu/posed/face_kernels.cpp cpu/posed/warper.cpp APPEND PROPERTY COMPILE_OPTIONS -fno-trapping-math)
if(NOT TOMOLOOP_UBSAN_IN_KERNELS)
  set_property(SOURCE ${simd_kernels} APPEND PROPERTY COMPILE_OPTIONS -fno-sanitize=undefined)
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway's NEON target includes AES, which we never use. Standard containers of its vectors need it in the baseline.
  set_property(SOURCE ${simd_kernels} APPEND PROPERTY COMPILE_OPTIONS -march=armv8-a+crypto)
endif()

# A fiber's last function never returns, which the sanitizers' records of the stack cannot follow.
set_source_files_properties(cuda/host/fibers.cpp PROPERTIES COMPILE_OPTIONS -fno-sanitize=all)
set_source_files_properties(cuda/host/fibers.cpp ${module_stamp} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

include(cuda/module/module.cmake)
