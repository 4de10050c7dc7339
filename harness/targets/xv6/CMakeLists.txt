# The adapter is compiled with each tree, so it ships as source.
file(GLOB files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *.[ch])
foreach(file ${files})
  vmfuzz_resource("${file}" "src/targets/xv6/${file}")
endforeach()
