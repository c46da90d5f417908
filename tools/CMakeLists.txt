add_executable(tomoloop
  bench.cpp calibrate.cpp check.cpp console.cpp contact_sheet.cpp demo.cpp dump_file.cpp main.cpp recon.cpp selftest.cpp send.cpp
  serve.cpp simulate.cpp slice_outputs.cpp view.cpp workloads.cpp)
target_compile_definitions(tomoloop PRIVATE TOMOLOOP_VERSION="${PROJECT_VERSION}")
target_link_libraries(tomoloop PRIVATE tomoloop_calibration tomoloop_conformance spdlog::spdlog nlohmann_json::nlohmann_json)
set_target_properties(tomoloop PROPERTIES UNITY_BUILD_BATCH_SIZE 20)
# Nothing here needs speed, and optimising CLI11 takes a long time.
target_compile_options(tomoloop PRIVATE -O1)
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
