# The adapter is linked with each tree, and ships as source.
file(GLOB files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *.[ch])
foreach(file ${files})
  vmfuzz_resource("${file}" "src/backends/host/xv6/${file}")
endforeach()

# The usual build of it is the same for every tree, and would take a second of a first run.
set(sources ${files})
list(FILTER sources INCLUDE REGEX "[.]c$")
list(REMOVE_ITEM sources constants.c)
add_library(xv6-adapter OBJECT ${sources})
list(JOIN VMFUZZ_KERNEL_checked " " flags)
target_compile_options(xv6-adapter PRIVATE "SHELL:${flags}"
  "-fdebug-prefix-map=${PROJECT_SOURCE_DIR}/harness/=" -fdebug-compilation-dir=.)
target_include_directories(xv6-adapter PRIVATE "${PROJECT_SOURCE_DIR}/harness")
set_target_properties(xv6-adapter PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
set(folder "${VMFUZZ_RESOURCES}/compiled/backends/host/xv6")
file(MAKE_DIRECTORY "${folder}")
add_custom_command(OUTPUT compiled.stamp
  COMMAND "${CMAKE_COMMAND}" -E copy $<TARGET_OBJECTS:xv6-adapter> "${folder}"
  COMMAND "${CMAKE_COMMAND}" -E touch compiled.stamp
  DEPENDS xv6-adapter $<TARGET_OBJECTS:xv6-adapter> COMMAND_EXPAND_LISTS)
add_custom_target(xv6-compiled ALL DEPENDS compiled.stamp)
add_dependencies(core xv6-compiled)

# A tree needs RAM at its real address, where AddressSanitizer keeps its shadow.
if(NOT VMFUZZ_SANITIZE)
  vmfuzz_test(xv6 SOURCES tests/trees.c USES run target_build)
  vmfuzz_test(xv6-fitness SOURCES tests/fitness.c USES run target_build)
endif()
