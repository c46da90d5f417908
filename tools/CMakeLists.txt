add_executable(tomoloop
  bench.cpp calibrate.cpp check.cpp console.cpp contact_sheet.cpp ctl.cpp demo.cpp dump_file.cpp info.cpp main.cpp
  keygen.cpp recon.cpp recon_ranks.cpp replay.cpp selftest.cpp send.cpp serve.cpp simulate.cpp slice_outputs.cpp soak.cpp
  socket_workloads.cpp view.cpp workloads.cpp)
target_link_libraries(tomoloop PRIVATE tomoloop_calibration tomoloop_conformance spdlog::spdlog nlohmann_json::nlohmann_json)
set_target_properties(tomoloop PROPERTIES UNITY_BUILD_BATCH_SIZE 32)
# Nothing here needs speed, and optimising CLI11 takes a long time.
target_compile_options(tomoloop PRIVATE -O1)
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)

set(TOMOLOOP_MPI AUTO CACHE STRING "Build the module for mpirun: AUTO, ON or OFF")
if(TOMOLOOP_MPI STREQUAL "AUTO")
  pkg_check_modules(OPENMPI QUIET IMPORTED_TARGET ompi-c)
elseif(TOMOLOOP_MPI)
  pkg_check_modules(OPENMPI REQUIRED IMPORTED_TARGET ompi-c)
endif()
if(TARGET PkgConfig::OPENMPI)
  add_library(tomoloop_mpi MODULE mpi_module.cpp)
  target_compile_definitions(tomoloop_mpi PRIVATE OMPI_SKIP_MPICXX)
  target_link_libraries(tomoloop_mpi PRIVATE PkgConfig::OPENMPI)
endif()
