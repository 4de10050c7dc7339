foreach(kernel core xv6 port xv6-image fw)
  if(NOT EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${kernel}")
    continue()
  endif()
  add_test(NAME faults-${kernel}
    COMMAND python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/check.py" $<TARGET_FILE:vmfuzz>
            "${CMAKE_CURRENT_BINARY_DIR}/${kernel}" ${kernel})
  set_tests_properties(faults-${kernel} PROPERTIES
    ENVIRONMENT "XDG_CACHE_HOME=${PROJECT_BINARY_DIR}/cache")
endforeach()
