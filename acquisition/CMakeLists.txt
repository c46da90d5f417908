# The library takes these groups alone, and so needs no ZeroMQ.
set(frames
  assembler.cpp wire.cpp recording/reader.cpp recording/writer.cpp
  formats/calibration_file.cpp formats/compression.cpp formats/hdf5.cpp formats/hdf5_filters.cpp formats/samples.cpp)
set(files
  formats/file_list.cpp formats/image_formats.cpp formats/image_series.cpp formats/jpeg_file.cpp formats/png_file.cpp
  formats/raw_file.cpp formats/tiff_file.cpp
  volumes/dicom.cpp volumes/dicom_elements.cpp volumes/dicos.cpp volumes/hdf5_volume.cpp volumes/nrrd.cpp
  volumes/tiff_volume.cpp volumes/tiff_writer.cpp volumes/volume_facts.cpp volumes/volume_formats.cpp)
file(GLOB stored CONFIGURE_DEPENDS scans/file_scan.cpp scans/flat_blender.cpp scans/playback.cpp simulation/*.cpp)
add_library(tomoloop_acquisition STATIC ${frames} ${files} ${stored})
set_source_files_properties(${stored} PROPERTIES UNITY_GROUP stored)
set_target_properties(tomoloop_acquisition PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${frames} PROPERTIES UNITY_GROUP frames)
set_source_files_properties(${files} PROPERTIES UNITY_GROUP files)
target_link_libraries(tomoloop_acquisition
  PUBLIC tomoloop_config tomoloop_threads PkgConfig::HDF5 ZLIB::ZLIB
  PRIVATE ${dcmtk} nlohmann_json::nlohmann_json PkgConfig::COMPRESSION JPEG::JPEG PNG::PNG TIFF::TIFF)
if(NOT TOMOLOOP_PROGRAM)
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS network/*.cpp scans/*.cpp streams/*.cpp vendors/*.cpp)
list(REMOVE_ITEM sources ${stored})
target_sources(tomoloop_acquisition PRIVATE ${sources})
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP sources)
target_link_libraries(tomoloop_acquisition PUBLIC PkgConfig::ZMQ PRIVATE PkgConfig::CBOR)
