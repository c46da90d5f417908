add_library(tomoloop_calibration STATIC
  axis.cpp beads.cpp cylinder.cpp detector.cpp fit.cpp geometry.cpp mirror.cpp images.cpp quality.cpp report_page.cpp
  scale.cpp tracks.cpp views.cpp water.cpp)
target_link_libraries(tomoloop_calibration
  PUBLIC tomoloop_config tomoloop_acquisition tomoloop_recon
  PRIVATE Eigen3::Eigen)
target_compile_definitions(tomoloop_calibration PRIVATE EIGEN_MPL2_ONLY)
