cmake_minimum_required(VERSION 3.22)

# Kernels are instrumented with clang's sanitizer passes, so clang builds everything.
include(harness/cmake/compiler.cmake)
project(vmfuzz VERSION 0.1.0 LANGUAGES C)
if(NOT CMAKE_C_COMPILER_ID STREQUAL "Clang" OR CMAKE_C_COMPILER_VERSION VERSION_LESS 14)
  message(FATAL_ERROR "vmfuzz needs clang 14 or later; ${CMAKE_C_COMPILER} is not")
endif()

include(harness/cmake/harness.cmake)
include(harness/cmake/kernel.cmake)
enable_testing()

foreach(part
    harness/base harness/interface harness/trace harness/machine harness/model harness/check
    harness/backends/host harness/backends/image
    harness/run harness/report harness/campaign harness/engines harness/qemu
    harness/export harness/class harness/cli harness/examples harness/tests core/tests fw ci)
  if(EXISTS "${PROJECT_SOURCE_DIR}/${part}/CMakeLists.txt")
    add_subdirectory(${part})
  endif()
endforeach()
include(harness/cmake/fw.cmake)
include(harness/cmake/install.cmake OPTIONAL)
