add_subdirectory(faults)
add_test(NAME layout COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/tests/layout")
add_test(NAME packages COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/tests/packages")
