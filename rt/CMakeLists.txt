add_library(tomoloop_rt STATIC control.cpp engine.cpp json_lines.cpp publisher.cpp report.cpp server.cpp volume_file.cpp)
target_link_libraries(tomoloop_rt
  PUBLIC tomoloop_config tomoloop_acquisition tomoloop_recon
  PRIVATE Boost::headers nlohmann_json::nlohmann_json)
target_compile_options(tomoloop_rt PRIVATE -O1)  # it only hands pointers on, and Asio is slow to optimise
