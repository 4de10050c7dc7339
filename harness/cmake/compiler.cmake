# Chooses the compiler, before project(). Kernels are instrumented with clang's sanitizer passes, so
# clang builds everything.
if(NOT CMAKE_C_COMPILER AND NOT DEFINED ENV{CC})
  execute_process(COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/ci/find-clang"
    OUTPUT_VARIABLE found_clang OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(NOT found_clang)
    message(FATAL_ERROR "vmfuzz needs clang 14 or later, with lld and the libFuzzer runtime. "
      "On Debian and Ubuntu, `make` installs them.")
  endif()
  set(CMAKE_C_COMPILER "${found_clang}" CACHE FILEPATH "C compiler")
endif()
