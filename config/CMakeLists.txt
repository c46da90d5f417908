# The presets are built into the program as string literals.
file(GLOB preset_files CONFIGURE_DEPENDS presets/*.toml)
set(preset_table "")
foreach(preset_file IN LISTS preset_files)
  get_filename_component(name ${preset_file} NAME_WE)
  file(READ ${preset_file} text)
  string(APPEND preset_table "Preset{\"${name}\", R\"toml(${text})toml\"},\n")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${preset_file})
endforeach()
file(CONFIGURE OUTPUT preset_table.inc CONTENT "@preset_table@" @ONLY)

add_library(tomoloop_config STATIC
  coverage.cpp geometry.cpp given_keys.cpp image_filters.cpp key_rows.cpp key_table.cpp keys.cpp presets.cpp resolve.cpp
  settings.cpp text_file.cpp toml_reader.cpp toml_writer.cpp validate.cpp
  poses/free_poses.cpp poses/orbit.cpp poses/orbit_fit.cpp poses/pose_survey.cpp)
target_include_directories(tomoloop_config PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(tomoloop_config PUBLIC fmt::fmt PRIVATE tomlplusplus::tomlplusplus)
target_compile_options(tomoloop_config PRIVATE -O1)  # it runs at start-up, or once for each view
