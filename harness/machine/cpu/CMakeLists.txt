set(handlers op_float.c op_integer.c op_jump.c op_memory.c op_system.c)
set(sources ${handlers} access.c code.c compressed.c cpu.c csr.c decode.c frames.c ieee.c pmp.c run.c
  trap.c views.c)
vmfuzz_library(cpu USES mmu base SOURCES ${sources})
# Most handlers are a handful of host instructions, to which a frame would add three.
set_source_files_properties(${handlers} PROPERTIES COMPILE_OPTIONS -fomit-frame-pointer)

foreach(name caches control memory)
  vmfuzz_test(cpu-${name} SOURCES tests/${name}.c tests/rig.c USES cpu)
endforeach()
