# The adapter is compiled with each tree, so it ships as source.
file(GLOB files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *.[ch])
foreach(file ${files})
  vmfuzz_resource("${file}" "src/backends/host/xv6/${file}")
endforeach()

# A tree needs RAM at its real address, where AddressSanitizer keeps its shadow.
if(NOT VMFUZZ_SANITIZE)
  vmfuzz_test(xv6 SOURCES tests/trees.c USES run target_build)
  vmfuzz_test(xv6-fitness SOURCES tests/fitness.c USES run target_build)
endif()
