file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(tomoloop_calibration STATIC ${sources})
target_link_libraries(tomoloop_calibration
  PUBLIC tomoloop_config tomoloop_acquisition tomoloop_recon
  PRIVATE Eigen3::Eigen)
target_compile_definitions(tomoloop_calibration PRIVATE EIGEN_MPL2_ONLY)
