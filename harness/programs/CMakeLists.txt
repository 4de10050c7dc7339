# Real executables for `exec file:NAME`, as each linker lays them out. They ship in programs/rv64
# and programs/rv32; trace/generate/invent.c lists their names.

find_program(RISCV_GNU_LD NAMES riscv64-linux-gnu-ld riscv64-unknown-elf-ld REQUIRED)
set(flags_rv64 --target=riscv64-unknown-elf -march=rv64imac -mabi=lp64)
set(flags_rv32 --target=riscv32-unknown-elf -march=rv32imac -mabi=ilp32)
set(emulation_rv64 elf64lriscv)
set(emulation_rv32 elf32lriscv)
set(programs "")

# program(NAME SOURCE lld|gnu LINKER_FLAG...)
function(program name source linker)
  foreach(width rv64 rv32)
    set(object "${CMAKE_CURRENT_BINARY_DIR}/${name}-${width}.o")
    set(output "${VMFUZZ_RESOURCES}/programs/${width}/${name}")
    set(link "${RISCV_GNU_LD}" -m ${emulation_${width}})
    if(linker STREQUAL lld)
      set(link "${CMAKE_C_COMPILER}" ${flags_${width}} -nostdlib -fuse-ld=lld)
    endif()
    file(MAKE_DIRECTORY "${VMFUZZ_RESOURCES}/programs/${width}")
    add_custom_command(OUTPUT "${output}" BYPRODUCTS "${object}" DEPENDS ${source} VERBATIM
      COMMAND "${CMAKE_C_COMPILER}" ${flags_${width}} -O1 -ffreestanding -mno-relax -mcmodel=medany
              ${VMFUZZ_WARNINGS} -c "${CMAKE_CURRENT_SOURCE_DIR}/${source}" -o "${object}"
      COMMAND ${link} -static -s ${ARGN} "${object}" -o "${output}"
      COMMENT "Building the RISC-V program ${width}/${name}")
    list(APPEND programs "${output}")
  endforeach()
  set(programs "${programs}" PARENT_SCOPE)
endfunction()

program(small-lld small.c lld)
program(small-gnu small.c gnu)
program(wide-lld wide.c lld -Wl,--image-base=0x3fc000,--build-id) # across the end of a leaf table
program(wide-gnu wide.c gnu -z separate-code -z max-page-size=4096 --build-id)
program(flat-lld small.c lld -Wl,-N,--image-base=0,-Ttext=0) # one segment at 0, as in early xv6

add_custom_target(programs ALL DEPENDS ${programs})
