# The page is built into the program as string literals. Its scripts become one, in this order.
set(page ${CMAKE_CURRENT_SOURCE_DIR}/display/page)
set(scripts types text link raster colours contrast viewport marks pointer health axis voxels renderer solid bags service steering main)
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

# The library takes these groups alone, and so needs no ZeroMQ.
file(GLOB engine CONFIGURE_DEPENDS engine/*.cpp)
set(station
  station.cpp control/configuration.cpp control/monitoring.cpp
  outputs/contact_sheet.cpp outputs/disk_queue.cpp outputs/dump_file.cpp outputs/output_names.cpp outputs/recorder.cpp
  outputs/volume_file.cpp
  display/access.cpp display/axis_trials.cpp display/densities.cpp display/grid.cpp display/page_files.cpp display/page_frame.cpp
  display/planes.cpp display/slice_history.cpp display/solid.cpp display/stored_volume.cpp display/thing.cpp
  display/viewer.cpp)
set(stored service/object_catcher.cpp service/procedure.cpp service/report_page.cpp axis_check.cpp stored_job.cpp)
add_library(tomoloop_rt STATIC ${engine} ${station} ${stored} display/page_thread.cpp display/web_server.cpp)
set_target_properties(tomoloop_rt PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${engine} PROPERTIES UNITY_GROUP engine)
set_source_files_properties(${station} PROPERTIES UNITY_GROUP station)
set_source_files_properties(${stored} PROPERTIES UNITY_GROUP stored)
target_include_directories(tomoloop_rt PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(tomoloop_rt
  PUBLIC tomoloop_config tomoloop_acquisition tomoloop_recon tomoloop_calibration
  PRIVATE Boost::headers nlohmann_json::nlohmann_json)
target_compile_options(tomoloop_rt PRIVATE -O1)  # it mostly hands pointers on, and Asio is slow to optimise

# libtomoloop.so is never unloaded, as it may have handed HDF5 its filters.
add_library(tomoloop_library SHARED
  library/c_abi.cpp library/callbacks.cpp library/embedded_engine.cpp library/lab.cpp library/lent_scan.cpp)
add_library(tomoloop::tomoloop ALIAS tomoloop_library)
set_target_properties(tomoloop_library PROPERTIES
  OUTPUT_NAME tomoloop EXPORT_NAME tomoloop VERSION 1.${PROJECT_VERSION_MINOR} SOVERSION 1)
target_include_directories(tomoloop_library INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(tomoloop_library PRIVATE tomoloop_rt)
target_link_options(tomoloop_library PRIVATE
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/library/exports.map,--as-needed,-z,nodelete)
target_compile_options(tomoloop_library PRIVATE -O1)
if(NOT TOMOLOOP_PROGRAM)
  return()
endif()

set(sockets service/desk.cpp control/command.cpp control/socket.cpp live_loop.cpp outputs/publisher.cpp server.cpp)
target_sources(tomoloop_rt PRIVATE ${sockets})
set_source_files_properties(${sockets} PROPERTIES UNITY_GROUP sockets)
