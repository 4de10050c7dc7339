vmfuzz_library(mmu SOURCES geometry.c mmu.c)
add_subdirectory(cpu)
add_subdirectory(devices)

vmfuzz_library(machine USES mmu base SOURCES
  access.c fiber.c globals.c hart.c incident.c lock.c notes.c pages.c pool.c ram.c ram_history.c schedule.c
  satp.c shadow.c site.c tlb.c)
# A kernel's library finds the machine's services in the program that loads it.
target_link_options(machine INTERFACE "LINKER:--export-dynamic-symbol=host_*"
  "LINKER:--export-dynamic-symbol=__asan_*" "LINKER:--export-dynamic-symbol=__sanitizer_cov_*")

foreach(name mmu ram tlb)
  vmfuzz_test(machine-${name} SOURCES tests/${name}.c USES machine)
endforeach()
