find_package(GTest REQUIRED)
pkg_check_modules(KISSFFT REQUIRED IMPORTED_TARGET kissfft-float)
include(GoogleTest)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(tomoloop_tests ${sources})
target_link_libraries(tomoloop_tests PRIVATE tomoloop_rt GTest::gmock GTest::gtest_main PkgConfig::KISSFFT)
target_compile_options(tomoloop_tests PRIVATE -O1)  # they compile in half the time
set_target_properties(tomoloop_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 6)
gtest_discover_tests(tomoloop_tests NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
