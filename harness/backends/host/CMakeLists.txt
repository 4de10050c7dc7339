vmfuzz_library(host-backend USES machine cpu target_build PkgConfig::LIBDW ${CMAKE_DL_LIBS} SOURCES
  access.c backend.c call.c comparing.c fiber.c fitness.c guest.c guest_memory.c jobs.c library.c lock.c pages.c schedule.c
  services.c shadow.c variables.c)
# A kernel's library finds these in the program that loads it, where nothing else may call them.
target_link_options(host-backend INTERFACE "LINKER:--undefined=host_hart"
  "LINKER:--export-dynamic-symbol=host_*" "LINKER:--export-dynamic-symbol=__asan_*"
  "LINKER:--export-dynamic-symbol=__sanitizer_cov_*"
  "LINKER:--export-dynamic-symbol=__wrap___sanitizer_cov_*")

# The core's libraries, and the sources from which a user's copy of the core is built.

file(GLOB core_files CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/core/*.[ch]")
file(GLOB adapter_files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" core/*.[ch])

foreach(file ${core_files})
  get_filename_component(name "${file}" NAME)
  vmfuzz_resource("${file}" "src/core/${name}")
endforeach()
foreach(file ${adapter_files} adapter.h files.h guest.h host.h runtime.c)
  vmfuzz_resource("${file}" "src/backends/host/${file}")
endforeach()
foreach(file kernel.h operation.h page.h)
  vmfuzz_resource("../../interface/${file}" "src/interface/${file}")
endforeach()

add_custom_target(core)
foreach(variant plain checked fuzz)
  set(library core-${variant})
  add_library(${library} MODULE ${core_files} ${adapter_files} runtime.c)
  target_include_directories(${library} PRIVATE "${PROJECT_SOURCE_DIR}/core" "${PROJECT_SOURCE_DIR}/harness")
  list(JOIN VMFUZZ_KERNEL_${variant} " " flags)
  target_compile_options(${library} PRIVATE "SHELL:${flags}" ${VMFUZZ_WARNINGS}
    "SHELL:-include ${CMAKE_CURRENT_SOURCE_DIR}/compile/guest/updates.h"
    "-fdebug-prefix-map=${PROJECT_SOURCE_DIR}/=")
  target_link_options(${library} PRIVATE ${VMFUZZ_KERNEL_link}
    "-Wl,--version-script=${VMFUZZ_RESOURCES}/flags/exports"
    -Wl,--wrap=kalloc,--wrap=kalloc_block,--wrap=kfree)
  set_target_properties(${library} PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY "${VMFUZZ_RESOURCES}")
  add_dependencies(core ${library})
endforeach()

add_subdirectory(compile)
add_subdirectory(xv6)
add_subdirectory(port)
