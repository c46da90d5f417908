# The page is built into the program as string literals. Its scripts become one, in this order.
set(page ${CMAKE_CURRENT_SOURCE_DIR}/display/page)
set(scripts types text link raster colours contrast viewport marks pointer health axis steering main)
set(script "'use strict';\n")
foreach(name IN LISTS scripts)
  file(READ ${page}/${name}.js text)
  string(APPEND script "${text}")
endforeach()
file(READ ${page}/index.html markup)
file(READ ${page}/page.css style)
file(GLOB page_files ${page}/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_files})
file(CONFIGURE OUTPUT page_text.inc @ONLY CONTENT [=[
constexpr const char* kPageMarkup = R"page(@markup@)page";
constexpr const char* kPageStyle = R"page(@style@)page";
constexpr const char* kPageScript = R"page(@script@)page";
]=])

add_library(tomoloop_rt STATIC
  engine.cpp json_lines.cpp live_engine.cpp publisher.cpp report.cpp volume_file.cpp
  display/access.cpp display/axis_trials.cpp display/grid.cpp display/page_files.cpp display/page_frame.cpp
  display/planes.cpp display/slice_history.cpp display/stored_volume.cpp display/viewer.cpp
  control.cpp server.cpp display/web_server.cpp)
set_target_properties(tomoloop_rt PROPERTIES UNITY_BUILD_BATCH_SIZE 15)  # all that has no Asio is one unit
set_source_files_properties(display/web_server.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(tomoloop_rt PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(tomoloop_rt
  PUBLIC tomoloop_config tomoloop_acquisition tomoloop_recon
  PRIVATE Boost::headers nlohmann_json::nlohmann_json)
target_compile_options(tomoloop_rt PRIVATE -O1)  # it mostly hands pointers on, and Asio is slow to optimise
