vmfuzz_library(mmu SOURCES geometry.c mmu.c)
add_subdirectory(cpu)
add_subdirectory(devices)

vmfuzz_library(machine USES mmu base SOURCES
  comparisons.c incident.c machine.c pool.c ram.c ram_history.c satp.c site.c tlb.c tlb_harm.c tlb_tables.c user.c
  ways.c)

foreach(name mmu ram tlb)
  vmfuzz_test(machine-${name} SOURCES tests/${name}.c USES machine)
endforeach()
