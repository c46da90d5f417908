cmake_minimum_required(VERSION 3.22)
project(rod LANGUAGES C CXX)

if(TOMOLOOP_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(tomoloop GIT_REPOSITORY ${TOMOLOOP_GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(tomoloop)
else()
  find_package(tomoloop 0.1 REQUIRED)
endif()

add_executable(rod_c rod.c)
target_link_libraries(rod_c PRIVATE tomoloop::tomoloop m)

add_executable(rod_cpp rod.cpp)
target_compile_features(rod_cpp PRIVATE cxx_std_20)
target_link_libraries(rod_cpp PRIVATE tomoloop::tomoloop)
