add_executable(tomoloop
  bench.cpp check.cpp console.cpp contact_sheet.cpp demo.cpp main.cpp recon.cpp selftest.cpp send.cpp
  serve.cpp simulate.cpp slice_outputs.cpp view.cpp workloads.cpp)
target_compile_definitions(tomoloop PRIVATE TOMOLOOP_VERSION="${PROJECT_VERSION}")
target_link_libraries(tomoloop PRIVATE tomoloop_conformance spdlog::spdlog nlohmann_json::nlohmann_json)
# Nothing here needs speed, and optimising CLI11 takes a long time.
target_compile_options(tomoloop PRIVATE -O1)
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
