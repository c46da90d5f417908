# The library takes the first group alone, and so needs no sockets and few file formats.
set(for_library assembler.cpp calibration_file.cpp compression.cpp hdf5.cpp hdf5_filters.cpp samples.cpp wire.cpp)
add_library(tomoloop_acquisition STATIC ${for_library})
set_target_properties(tomoloop_acquisition PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${for_library} PROPERTIES UNITY_GROUP library)
target_link_libraries(tomoloop_acquisition PUBLIC tomoloop_config PkgConfig::HDF5 PRIVATE PkgConfig::COMPRESSION)
if(NOT TOMOLOOP_PROGRAM)
  return()
endif()

set(sources
  phantom.cpp phantom_designs.cpp ray_tracer.cpp simulator.cpp
  curve_keys.cpp gate.cpp playback.cpp received_scan.cpp row_receiver.cpp row_sender.cpp socket.cpp
  recording/reader.cpp recording/writer.cpp
  streams/array_streams.cpp streams/cbor_view.cpp streams/dectris_streams.cpp streams/json_view.cpp
  streams/sequencer.cpp streams/unpacker.cpp)
set(files
  dxchange.cpp file_list.cpp image_series.cpp nxtomo.cpp open_scan.cpp png_file.cpp raw_file.cpp scan_files.cpp
  tiff_file.cpp
  volumes/dicom.cpp volumes/nrrd.cpp volumes/tiff_writer.cpp volumes/volume_facts.cpp volumes/volume_formats.cpp)
target_sources(tomoloop_acquisition PRIVATE ${sources} ${files})
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP sources)
set_source_files_properties(${files} PROPERTIES UNITY_GROUP files)
target_link_libraries(tomoloop_acquisition
  PUBLIC PkgConfig::ZMQ ZLIB::ZLIB
  PRIVATE ${dcmtk} nlohmann_json::nlohmann_json PkgConfig::CBOR PNG::PNG TIFF::TIFF)
