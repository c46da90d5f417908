add_library(tomoloop_acquisition STATIC
  assembler.cpp calibration_file.cpp received_scan.cpp
  dxchange.cpp file_list.cpp hdf5.cpp image_series.cpp open_scan.cpp phantom.cpp phantom_designs.cpp playback.cpp png_file.cpp
  ray_tracer.cpp row_receiver.cpp row_sender.cpp simulator.cpp socket.cpp tiff_file.cpp wire.cpp)
set_target_properties(tomoloop_acquisition PROPERTIES UNITY_BUILD_BATCH_SIZE 20)
target_link_libraries(tomoloop_acquisition PUBLIC tomoloop_config PkgConfig::ZMQ PkgConfig::HDF5
  PRIVATE PNG::PNG TIFF::TIFF)
