if(NOT TARGET run)
  return()
endif()
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(vmfuzz ${sources})
target_compile_definitions(vmfuzz PRIVATE VMFUZZ_VERSION="${PROJECT_VERSION}")
target_link_libraries(vmfuzz PRIVATE campaign $<TARGET_NAME_IF_EXISTS:qemu>
  $<TARGET_NAME_IF_EXISTS:export>)
set_target_properties(vmfuzz PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
