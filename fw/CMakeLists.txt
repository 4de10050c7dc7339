# Everything here but the tests' own programs is compiled for bare RISC-V, once for each word size.
add_subdirectory(tests)

enable_language(ASM)
# Flags that a user or a packager chose are for the host.
string(TOUPPER "${CMAKE_BUILD_TYPE}" build_type)
foreach(flags C_FLAGS ASM_FLAGS EXE_LINKER_FLAGS)
  set(CMAKE_${flags} "")
  set(CMAKE_${flags}_${build_type} "")
endforeach()

set(programs prompt echo isolation text stack exhaust map preempt churn files mappings threads
    kernel_stack)
file(GLOB core_sources CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/core/*.c")

# fw_image(NAME PATH LINKER_OPTIONS library...): an ELF file of the libraries' objects.
function(fw_image name path options)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE ${ARGN})
  target_link_options(${name} PRIVATE ${options})
  cmake_path(GET path PARENT_PATH folder)
  cmake_path(GET path FILENAME file)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${folder}" OUTPUT_NAME ${file})
  if(options MATCHES "^-T([^;]*)")
    set_target_properties(${name} PROPERTIES LINK_DEPENDS "${CMAKE_MATCH_1}")
  endif()
endfunction()

# fw_objects(NAME source...): makes the library fw-NAME-rvBITS. Lint reads each file only once.
function(fw_objects name)
  add_library(fw-${name}-rv${bits} OBJECT ${ARGN})
  target_link_libraries(fw-${name}-rv${bits} PUBLIC fw-rv${bits})
  if(bits EQUAL 32 OR name MATCHES "^(core|calls)$")
    set_target_properties(fw-${name}-rv${bits} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  endif()
endfunction()

function(fw_user_programs folder)
  fw_objects(user user/user.c)
  foreach(program ${programs})
    fw_objects(${program} user/${program}.c)
    fw_image(fw-${program}-rv${bits}-elf "${folder}/${program}.elf" -Wl,--strip-debug
             fw-${program}-rv${bits} fw-user-rv${bits} fw-library-rv${bits})
    list(APPEND images fw-${program}-rv${bits}-elf)
  endforeach()

  # A copy for each word size, so that each can depend on its own programs.
  configure_file(kernel/programs.S "${folder}/programs.S" COPYONLY)
  fw_objects(programs "${folder}/programs.S")
  list(JOIN programs "," names)
  list(TRANSFORM programs REPLACE ".+" "${folder}/\\0.elf" OUTPUT_VARIABLE files)
  add_dependencies(fw-programs-rv${bits} ${images})
  set_source_files_properties("${folder}/programs.S" PROPERTIES OBJECT_DEPENDS "${files}"
                              COMPILE_DEFINITIONS PROGRAMS=${names} INCLUDE_DIRECTORIES "${folder}")
endfunction()

set(harness "${PROJECT_SOURCE_DIR}/harness")
set(abi_32 ilp32)
set(abi_64 lp64)
foreach(bits 32 64)
  set(cpu --target=riscv${bits}-unknown-elf -march=rv${bits}imac -mabi=${abi_${bits}})
  add_library(fw-rv${bits} INTERFACE)
  target_include_directories(fw-rv${bits} INTERFACE . "${PROJECT_SOURCE_DIR}/core")
  # No frame may be large enough to step over a guard page. Without unwind tables, a function whose
  # only call is to panic does not save its return address, and a finding cannot name its caller.
  target_compile_options(fw-rv${bits} INTERFACE ${cpu} -mcmodel=medany -mno-relax -g
    "$<$<COMPILE_LANGUAGE:C>:-O2;-ffreestanding;-fno-strict-aliasing;-ffunction-sections>"
    "$<$<COMPILE_LANGUAGE:C>:-funwind-tables;-fforce-dwarf-frame>"
    "$<$<COMPILE_LANGUAGE:C>:-Wframe-larger-than=4000;${VMFUZZ_WARNINGS}>")
  target_link_options(fw-rv${bits} INTERFACE ${cpu} -nostdlib -static -fuse-ld=lld -Wl,--gc-sections)

  fw_objects(core ${core_sources})
  fw_objects(library common/division.c common/library.c common/runtime.c)
  fw_objects(common common/cpu.c common/devices.c common/devicetree.c)
  fw_objects(firmware firmware/entry.S firmware/firmware.c)
  fw_objects(kernel kernel/entry.S kernel/trampoline.S kernel/console.c kernel/file.c
             kernel/file_calls.c kernel/hart.c kernel/main.c kernel/memory_calls.c kernel/pipe.c
             kernel/process.c kernel/store.c kernel/system_calls.c kernel/trap.c)
  fw_user_programs("${CMAKE_CURRENT_BINARY_DIR}/user-rv${bits}")

  set(base fw-core-rv${bits} fw-library-rv${bits} fw-common-rv${bits})
  set(kernel ${base} fw-kernel-rv${bits} fw-programs-rv${bits})
  set(script "-T${CMAKE_CURRENT_SOURCE_DIR}/kernel/kernel.ld")
  fw_image(kernel-rv${bits} "${CMAKE_CURRENT_BINARY_DIR}/kernel-rv${bits}.elf"
           "${script};-Wl,--entry=firmware_entry" ${kernel} fw-firmware-rv${bits})
  if(bits EQUAL 64)
    fw_image(kernel-rv64-sbi "${CMAKE_CURRENT_BINARY_DIR}/kernel-rv64-sbi.elf"
             "${script};-Wl,--entry=kernel_entry" ${kernel})
  endif()

  if(bits EQUAL 32)
    fw_image(sbi-rv32 "${VMFUZZ_RESOURCES}/qemu/sbi-rv32.elf"
             "-T${CMAKE_CURRENT_SOURCE_DIR}/firmware/alone.ld;-Wl,--entry=firmware_entry"
             fw-firmware-rv32 fw-library-rv32 fw-common-rv32)
  endif()

  fw_objects(sbi-caller kernel/entry.S tests/sbi_caller.c)
  set(caller fw-sbi-caller-rv${bits} fw-library-rv${bits} fw-common-rv${bits})
  fw_image(sbi-caller-rv${bits} "${CMAKE_CURRENT_BINARY_DIR}/tests/sbi-caller-rv${bits}.elf"
           "${script};-Wl,--entry=firmware_entry" ${caller} fw-firmware-rv${bits})
  if(bits EQUAL 64)
    fw_image(sbi-caller-rv64-sbi "${CMAKE_CURRENT_BINARY_DIR}/tests/sbi-caller-rv64-sbi.elf"
             "${script};-Wl,--entry=kernel_entry" ${caller})
  endif()

  fw_objects(agent agent/entry.S agent/access.c agent/budget.c agent/link.c agent/main.c
             agent/probe.c agent/steps.c)
  fw_objects(calls "${harness}/backends/host/core/profile.c" "${harness}/backends/host/core/calls.c")
  target_include_directories(fw-agent-rv${bits} PRIVATE "${harness}")
  target_include_directories(fw-calls-rv${bits} PRIVATE "${harness}")
  set(script "-T${CMAKE_CURRENT_SOURCE_DIR}/agent/agent.ld")
  fw_image(agent-rv${bits} "${VMFUZZ_RESOURCES}/qemu/agent-rv${bits}.elf"
           "${script};-Wl,--wrap=kalloc,--wrap=kalloc_block,--wrap=kfree"
           ${base} fw-agent-rv${bits} fw-calls-rv${bits})
endforeach()

add_custom_target(kernels DEPENDS kernel-rv32 kernel-rv64 kernel-rv64-sbi)
