add_library(tomoloop_threads STATIC roles.cpp)
target_link_libraries(tomoloop_threads PUBLIC Threads::Threads)
