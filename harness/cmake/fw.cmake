# Ships the kernel in fw/ for the image back end: its ELF files, and all that it takes to build it
# again around a user's copy of core/.

file(GLOB fw_sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
  fw/common/* fw/firmware/* fw/kernel/*)
foreach(file ${fw_sources})
  vmfuzz_resource("${file}" "src/${file}")
endforeach()

set(shipped_kernels "")
foreach(kernel kernel-rv32 kernel-rv64 kernel-rv64-sbi)
  add_custom_command(OUTPUT "${VMFUZZ_RESOURCES}/fw/${kernel}.elf" DEPENDS ${kernel}
    COMMAND "${CMAKE_COMMAND}" -E copy "$<TARGET_FILE:${kernel}>" "${VMFUZZ_RESOURCES}/fw/${kernel}.elf")
  list(APPEND shipped_kernels "${VMFUZZ_RESOURCES}/fw/${kernel}.elf")
endforeach()
add_custom_target(shipped-kernels ALL DEPENDS ${shipped_kernels})

foreach(bits 32 64)
  # A copy is built with the same flags, but warnings are the business of its own build.
  get_target_property(compile fw-rv${bits} INTERFACE_COMPILE_OPTIONS)
  list(TRANSFORM compile REPLACE "^\\$<\\$<COMPILE_LANGUAGE:C>:|>$" "")
  list(FILTER compile EXCLUDE REGEX "^-W")
  list(APPEND compile -w -fdebug-compilation-dir=. -fno-color-diagnostics -ferror-limit=5)
  get_target_property(link fw-rv${bits} INTERFACE_LINK_OPTIONS)
  foreach(purpose compile link)
    list(JOIN ${purpose} " " line)
    file(CONFIGURE OUTPUT "${VMFUZZ_RESOURCES}/flags/fw-rv${bits}-${purpose}" CONTENT "${line}\n")
  endforeach()

  # Findings name a file by its place in the project, wherever that was built.
  target_compile_options(fw-rv${bits} INTERFACE "-fdebug-prefix-map=${PROJECT_SOURCE_DIR}/=")

  add_library(programs-rv${bits} STATIC $<TARGET_OBJECTS:fw-programs-rv${bits}>)
  set_target_properties(programs-rv${bits} PROPERTIES PREFIX "" LINKER_LANGUAGE C
    ARCHIVE_OUTPUT_DIRECTORY "${VMFUZZ_RESOURCES}/fw")
  add_dependencies(shipped-kernels programs-rv${bits})
endforeach()
add_dependencies(description shipped-kernels)
